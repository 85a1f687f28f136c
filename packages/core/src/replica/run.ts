import type { CallOptions } from '../contracts/call.js';
import { DroverError, toDroverError } from '../errors.js';
import type { EventListener } from '../events.js';
import { journalDocument, type ResourceDeleter } from '../steps/journal.js';
import { runGuardedSteps, shielded } from '../steps/run-steps.js';
import type { InOrder, Step, ValuesAfter } from '../steps/step.js';
import { CutoverGuard } from './cutover/guard.js';
import { nameIn, sourcePower } from './cutover/source-power.js';
import type { Redactor } from './redact.js';
import { loadState, type ReplicaSetup } from './setup.js';
import { heldResources } from './state.js';

/** Options of {@link Replica.run}. */
export interface ReplicaRunOptions<Input extends object> extends CallOptions {
  input: Input;
  /** For resources that your own steps track. The owners `source` and `target` are the providers. */
  deleters?: Readonly<Record<string, ResourceDeleter>>;
}

export type Runner = <Input extends object, const Steps extends readonly Step[]>(
  steps: Steps & InOrder<Input, Steps>,
  options: ReplicaRunOptions<Input>,
) => Promise<ValuesAfter<Input, Steps>>;

function sourceDeleters({ source }: ReplicaSetup): Record<string, ResourceDeleter> {
  const deleters: Record<string, ResourceDeleter> = {};
  const { power } = source;
  if (source.deleteResource) deleters.source = source.deleteResource.bind(source);
  if (power) deleters[sourcePower] = ({ details }, context) => power.start(String(details.vmId), context);
  return deleters;
}

/** For a run that could not even begin, and so has not powered on what an earlier one left off. */
async function warningWithoutLease(
  { store, id }: ReplicaSetup,
  error: DroverError,
): Promise<string | undefined> {
  if (error.code === 'LEASE_HELD') return undefined;
  const content = await store.peek(id, journalDocument.name);
  const promise =
    content && journalDocument.decode(content).resources.find(({ owner }) => owner === sourcePower);
  return promise && `${nameIn(promise)} may be powered off, by a cutover that did not finish.`;
}

/** Runs steps with a replica's lease, journal and events. Without `reachesSource`, the source is never contacted. */
export function createRunner(
  setup: ReplicaSetup,
  { onEvent, redact, reachesSource }: { onEvent: EventListener; redact: Redactor; reachesSource: boolean },
): Runner {
  const { id: key, store, target } = setup;
  const run = async (steps: readonly Step[], call: ReplicaRunOptions<object>): Promise<object> => {
    const guard = new CutoverGuard(setup, steps, reachesSource);
    const deleters = {
      ...call.deleters,
      ...(reachesSource && sourceDeleters(setup)),
      target: target.deleteResource.bind(target),
    };
    try {
      const values = await runGuardedSteps(
        steps,
        {
          store,
          key,
          input: call.input,
          signal: call.signal,
          onEvent,
          deleters,
          lateOwners: ['source', 'target'],
          held: async (records) => heldResources(await loadState(setup, records)),
        },
        guard,
      );
      if (guard.powerWarning)
        shielded(onEvent)({ type: 'notice', severity: 'warning', message: guard.powerWarning });
      return values;
    } catch (thrown) {
      const error = toDroverError(thrown);
      const warning = guard.hasRun
        ? guard.powerWarning
        : await warningWithoutLease(setup, error).catch(() => undefined);
      if (!warning) throw redact.error(error);
      const { code, message, retryable } = error;
      throw redact.error(new DroverError(code, `${warning}\n${message}`, { cause: error, retryable }));
    }
  };
  // Each output was validated against the schema that its type comes from.
  return run as Runner;
}
