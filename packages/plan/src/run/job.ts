import {
  type BandwidthLimit,
  DroverError,
  type DroverEvent,
  type JsonObject,
  type Lease,
  type Maps,
  type Replica,
  type SyncResult,
} from '@drover/core';
import { replicaOf } from '../migration.js';
import type { PlanEvent, VmPhase, VmReport } from '../results.js';
import type { PlanSetup } from '../setup.js';
import type { Order, Orders } from '../state/orders.js';
import { recordOf } from '../state/vm-record.js';
import type { Entry, Machine, Mover } from '../survey/machine.js';
import type { Limits } from './limits.js';

/** What the machines of one run have in common. Nothing in it is about one of them. */
export interface Run {
  id: string | undefined;
  /** Whether it goes on from one that lost its lease in an outage of the store. */
  isResumed: boolean;
  setup: PlanSetup;
  lease: Lease;
  maps: Maps;
  limits: Limits;
  orders: Orders;
  bandwidth: BandwidthLimit | undefined;
  /** For the `plan.yml` of hooks. */
  document: JsonObject;
  jobs: Map<Entry | Mover, Job>;
  emit(event: PlanEvent): void;
}

const maxWarnings = 100;
/** The clock may be set, or the host suspended, during a long wait. */
const maxPauseMs = 30_000;

/** One machine's share of a run. */
export class Job {
  readonly signal: AbortSignal;
  /** Whether it is going to get no further in this run. */
  hasEnded = false;
  /** Its checks and pre hooks, which a machine that it shares a disk with may also ask for. */
  prepared: Promise<void> | undefined;
  /** The jobs to wake when this one is in service, or has ended, because they wait for it. */
  readonly dependents: Job[] = [];
  /** Ends a pause. */
  wake: () => void = () => undefined;
  private readonly controller = new AbortController();
  private phase: VmPhase | undefined;

  constructor(
    readonly run: Run,
    readonly machine: Machine,
  ) {
    this.signal = this.controller.signal;
  }

  get report(): VmReport {
    return this.machine.record.report;
  }

  get isCancelled(): boolean {
    return Number.isFinite(this.orderedFor('cancel'));
  }

  /** In milliseconds since 1970. An order replaces the plan's own time for good. */
  get cutoverAt(): number {
    return this.orderedFor('cutover') ?? this.machine.settings.cutover?.getTime() ?? Number.POSITIVE_INFINITY;
  }

  private orderedFor(verb: Order['verb']): number | undefined {
    return this.run.orders.timeOf(verb, this.machine.key, this.machine.record.ordersUsedUpAt);
  }

  abort(message: string): void {
    this.controller.abort(new DroverError('ABORTED', message));
    this.wake();
  }

  save(): Promise<void> {
    return recordOf(this.machine.key).save(this.run.lease, this.machine.record);
  }

  emit = (event: DroverEvent): void => {
    const { warnings } = this.report;
    const isWarning = event.type === 'notice' && event.severity === 'warning';
    if (isWarning && warnings.length < maxWarnings && !warnings.includes(event.message))
      warnings.push(event.message);
    this.run.emit({ ...event, vm: this.machine.name });
  };

  warn(message: string): void {
    this.emit({ type: 'notice', severity: 'warning', ...this.run.setup.redact.message({ message }) });
  }

  enter(phase: VmPhase): void {
    if (phase !== this.phase) this.run.emit({ type: 'vm-phase', vm: this.machine.name, phase });
    this.phase = phase;
  }

  replica(): Replica {
    const { setup, maps, bandwidth, limits } = this.run;
    const parallelDisks = limits.parallelDisks(this.machine);
    return replicaOf(setup, this.machine, { maps, bandwidth, parallelDisks, onEvent: this.emit });
  }

  inTurn<T>(work: () => Promise<T>): Promise<T> {
    this.signal.throwIfAborted();
    this.enter('waiting');
    return this.run.limits.inTurn(this.machine, this, work);
  }

  /** Resolves at that time at the latest, and whenever something that the job may be waiting for has happened. */
  async pause(until: number = Number.POSITIVE_INFINITY): Promise<void> {
    this.signal.throwIfAborted();
    this.enter('waiting');
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      timer = setTimeout(resolve, Math.min(until - Date.now(), maxPauseMs));
    });
    clearTimeout(timer);
    this.signal.throwIfAborted();
  }

  wakeDependents(): void {
    for (const job of this.dependents) job.wake();
  }

  countSync(disks: SyncResult['disks']): Promise<void> {
    const { report } = this;
    for (const { bytesRead, bytesSent } of disks) {
      report.bytesRead += bytesRead;
      report.bytesSent += bytesSent;
    }
    Object.assign(report, { syncs: report.syncs + 1, lastSyncAt: new Date().toISOString() });
    return this.save();
  }
}
