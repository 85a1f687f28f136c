import { z } from 'zod';
import { DroverError, toDroverError } from '../../errors.js';
import { journalDocument } from '../../steps/journal.js';
import { defineStep, type Step, type StepContext } from '../../steps/step.js';
import { nameIn, powerPromises, sourcePower } from '../cutover/source-power.js';
import { type ReplicaSetup, updateState } from '../setup.js';
import { handOverDeployments } from './deploy-steps.js';

/** The steps that delete things. */
export interface RemovalSteps {
  /** Deletes what earlier runs left behind, also what only the source knows of, and fails if it cannot. */
  deleteLeftovers: Step;
  /** Deletes the volumes, the restore points and then the state. Deployed machines stay. */
  deleteReplica: Step;
}

/** For runs whose state is lost. A source that does not answer must not keep the rest from being cleaned up. */
async function deleteUnjournalled({ source, vm }: ReplicaSetup, context: StepContext): Promise<void> {
  const { signal, emit } = context;
  if (!source.findLeftovers || !source.deleteResource) return;
  const find = async () => (await source.findLeftovers?.(await source.getVm(vm, { signal }), context)) ?? [];
  const found = await find().catch((error: unknown) => {
    if (signal.aborted) throw error;
    const message = `Could not look for leftovers on the source: ${toDroverError(error).message}`;
    emit({ type: 'notice', severity: 'warning', message });
    return [];
  });
  const journalled = (await journalDocument.load(context.records))?.resources ?? [];
  for (const resource of found.filter(({ id }) => !journalled.some((each) => each.id === id))) {
    const { id, kind } = resource;
    await source.deleteResource(resource, context).catch((cause: unknown) => {
      const message = `Could not delete the source ${kind} ${id}: ${toDroverError(cause).message}`;
      throw new DroverError('CLEANUP_FAILED', message, { cause });
    });
    emit({ type: 'resource-release', owner: 'source', kind, id });
    emit({
      type: 'notice',
      severity: 'info',
      message: `Deleted the source ${kind} ${id}, which no state knew of.`,
    });
  }
}

/** After a cleanup, only a guest that may still be shutting down has a promise left. */
async function dropPowerPromises(context: StepContext): Promise<void> {
  for (const promise of await powerPromises(context.records)) {
    const message = `${nameIn(promise)} was asked to shut down, and still runs. If it goes off, start it yourself.`;
    context.emit({ type: 'notice', severity: 'warning', message });
    await context.resources(sourcePower).handOver(promise);
  }
}

export function removalSteps(setup: ReplicaSetup): RemovalSteps {
  const common = { input: z.object({}), output: z.object({}), volatile: true };
  return {
    deleteLeftovers: defineStep({
      ...common,
      name: 'delete-leftovers',
      async run(_, context) {
        await context.cleanUp();
        await deleteUnjournalled(setup, context);
        return {};
      },
    }),

    deleteReplica: defineStep({
      ...common,
      name: 'delete-replica',
      async run(_, context) {
        const { records } = context;
        await handOverDeployments(setup, context);
        await updateState(setup, records, (state) => {
          state.volumes = [];
          state.restorePoints = [];
          state.baseline = undefined;
        });
        await context.cleanUp();
        await dropPowerPromises(context);
        // What is still in the journal has a deleter that only its own run knows.
        const foreign = (await journalDocument.load(records))?.resources ?? [];
        if (foreign.length > 0) {
          const owners = [...new Set(foreign.map(({ owner }) => owner))].join(', ');
          throw new DroverError(
            'CLEANUP_FAILED',
            `The journal still holds resources of: ${owners}. Run this step with their deleters.`,
          );
        }
        await records.delete(await records.list('ledger/'));
        await records.delete(await records.list(''));
        return {};
      },
    }),
  };
}
