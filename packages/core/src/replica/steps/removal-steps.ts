import { z } from 'zod';
import { DroverError } from '../../errors.js';
import { journalDocument } from '../../steps/journal.js';
import { defineStep, type Step } from '../../steps/step.js';
import { type ReplicaSetup, updateState } from '../setup.js';
import { handOverDeployments } from './deploy-steps.js';

/** The steps that delete things. */
export interface RemovalSteps {
  /** Deletes what earlier runs left behind, and fails if it cannot. */
  deleteLeftovers: Step;
  /** Deletes the volumes, the restore points and then the state. Deployed machines stay. */
  deleteReplica: Step;
}

export function removalSteps(setup: ReplicaSetup): RemovalSteps {
  const common = { input: z.object({}), output: z.object({}), volatile: true };
  return {
    deleteLeftovers: defineStep({
      ...common,
      name: 'delete-leftovers',
      async run(_, context) {
        await context.cleanUp();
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
