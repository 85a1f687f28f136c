import { StateStore, DroverEvent } from '../core/index.js';
import { MeterProvider, Attributes, TracerProvider } from '@opentelemetry/api';

/** Options of {@link observeReplicas}. */
interface ObserveReplicasOptions {
    /** How long one reading of the store is used. Default 60,000. */
    refreshMs?: number | undefined;
    /** Default: the global one, which must be registered by now. */
    meterProvider?: MeterProvider | undefined;
}
/**
 * Reports `drover.replica.restore_point.age` for each replica that can be deployed, and `drover.replicas` by state. They
 * come from the store, so one process reports on all, and the age grows whether syncs fail or never start. While the
 * store is away, the last reading is used.
 *
 * @returns A function that ends the reports.
 */
declare function observeReplicas(store: StateStore, options?: ObserveReplicasOptions): () => void;

/** Options of {@link telemetryListener}. */
interface TelemetryOptions {
    /** For every span and measurement. Each set of values is a time series, so leave machines' names out. */
    attributes?: Attributes | undefined;
    /** Names the machine on spans, where the events do not. */
    vm?: string | undefined;
    /** Default: the global one. */
    tracerProvider?: TracerProvider | undefined;
    /** Default: the global one, which must be registered by now. */
    meterProvider?: MeterProvider | undefined;
}
/**
 * Makes an `onEvent` for one replica or one plan. Each step becomes a span under the one that is active when its verb is
 * called, and these are measured: `drover.disk.bytes`, `drover.step.duration` and `drover.step.failures`.
 */
declare function telemetryListener(options?: TelemetryOptions): (event: DroverEvent | {
    type: string;
    vm: string;
}) => void;

export { observeReplicas, telemetryListener };
export type { ObserveReplicasOptions, TelemetryOptions };
