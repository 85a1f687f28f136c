import { z } from 'zod';
import type { SourceSnapshot } from '../../contracts/export-provider.js';
import { DroverError } from '../../errors.js';
import type { Vm } from '../../model/vm.js';
import { vmSchema } from '../../model/vm-schema.js';
import { defineStep, type Step } from '../../steps/step.js';
import { enforce, sourceConcerns, targetConcerns } from '../check.js';
import { type DeployRequest, deployRequestSchema } from '../options.js';
import { snapshotSchema } from '../results.js';
import { dropPointsOverLimit } from '../retention.js';
import { callContext, loadState, type ReplicaSetup, updateState } from '../setup.js';
import { checkVolumes } from '../volumes/preflight.js';

/** The steps that look at the source. */
export interface SourceSteps {
  /** Finds the machine. */
  inspectSource: Step<object, { vm: Vm }>;
  /**
   * Fails with every problem at once. `shutsDown` is as for `check`. Given a `request`, it also checks that deployment,
   * and reads back each volume that something else may have written to. Set `trustsStamps` if the copy is verified by
   * other means: then only a volume whose stamp has changed is read.
   */
  checkEndpoints: Step<{ vm: Vm; request?: DeployRequest; shutsDown?: boolean; trustsStamps?: boolean }>;
  /** Fixes the point in time that later steps read. */
  snapshotSource: Step<{ vm: Vm }, { snapshot: SourceSnapshot; takenAt: string }>;
}

export function sourceSteps(setup: ReplicaSetup): SourceSteps {
  const { source } = setup;
  return {
    inspectSource: defineStep({
      name: 'inspect-source',
      input: z.object({}),
      output: z.object({ vm: vmSchema }),
      volatile: true,
      async run(_, { records, signal }) {
        const vm = await source.getVm(setup.vm, { signal });
        const { vmId = vm.id } = await loadState(setup, records);
        if (vmId === vm.id) return { vm };
        throw new DroverError(
          'INVALID_STATE',
          `"${setup.vm}" is now the machine ${vm.id}, but this replica is of ${vmId}. ` +
            'Remove the replica, or give the new machine a replica of its own.',
        );
      },
    }),

    checkEndpoints: defineStep({
      name: 'check-endpoints',
      input: z.object({
        vm: vmSchema,
        request: deployRequestSchema.optional(),
        shutsDown: z.boolean().optional(),
        trustsStamps: z.boolean().optional(),
      }),
      output: z.object({}),
      async run({ vm, request, shutsDown, trustsStamps = false }, context) {
        const state = await loadState(setup, context.records);
        const atSource = await sourceConcerns(setup, { vm, shutsDown }, context);
        const atTarget = await targetConcerns(setup, { vm, state, sync: true, deploy: request }, context);
        enforce(vm, [...atSource, ...atTarget], context);
        await dropPointsOverLimit(setup, context);
        if (request) await checkVolumes(setup, vm, { trustsStamps }, context);
        return {};
      },
    }),

    snapshotSource: defineStep({
      name: 'snapshot-source',
      input: z.object({ vm: vmSchema }),
      output: z.object({ snapshot: snapshotSchema, takenAt: z.string() }),
      volatile: true,
      async run({ vm }, context) {
        // Stored first, so that a crash leaves a replica that can be listed and cleaned up.
        const { baseline } = await updateState(setup, context.records, (state) => {
          state.vmId = vm.id;
        });
        const takenAt = new Date().toISOString();
        const snapshot = await source.createSnapshot(
          { vm, previous: baseline },
          callContext(setup, context, 'source'),
        );
        return { snapshot, takenAt };
      },
    }),
  };
}
