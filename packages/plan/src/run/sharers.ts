import { DroverError, defineStep, type SourceShutdown, type Step, sourcePower } from '@drover/core';
import { settleAll, toDroverError } from '@drover/core/toolkit';
import { z } from 'zod';
import { firstError, type Machine } from '../survey/machine.js';
import { sharersOf } from '../survey/shared-disks.js';
import type { Job } from './job.js';
import { prepare } from './prepare.js';

const runningSharers = ({ machine }: Job): Machine[] => sharersOf(machine).filter(({ isOff }) => !isOff);

const cannotStop = ({ machine }: Job, sharer: Machine, why: string): DroverError =>
  new DroverError(
    'CHECK_FAILED',
    `${machine.name} shares a disk with ${sharer.name}, which runs and cannot go with it: ${why}`,
  );

/** Their checks and pre hooks must pass before they lose their power. */
export async function prepareSharers(job: Job): Promise<void> {
  for (const sharer of runningSharers(job)) {
    const theirs = job.run.jobs.get(sharer);
    if (!theirs || theirs.hasEnded || theirs.signal.aborted)
      throw cannotStop(
        job,
        sharer,
        (firstError(sharer.concerns) ?? sharer.record.report.error)?.message ?? 'It was cancelled.',
      );
    await prepare(theirs).catch((error: unknown) => {
      throw cannotStop(job, sharer, toDroverError(error).message);
    });
  }
}

/**
 * Shuts down all that could still write to a shared disk. They join the cutover's own promise: if it fails they are
 * powered on again, and from the moment that it has a machine they stay off, since their disk has then moved.
 */
export function shutDownSharers(job: Job): Step<{ shutdown: SourceShutdown }, { shutdown: SourceShutdown }> {
  const { source } = job.run.setup;
  const values = z.object({ shutdown: z.custom<SourceShutdown>() });
  return defineStep({
    name: 'shut-down-sharers',
    input: values,
    output: values,
    async run({ shutdown }, context) {
      const promises = context.resources(sourcePower);
      const stop = async (sharer: Machine): Promise<void> => {
        const stateNow = async () => (await source.getVm(sharer.vm.id, context)).powerState;
        const state = await stateNow();
        if (state === 'stopped') return;
        if (!source.power || state !== 'running') throw cannotStop(job, sharer, 'Shut it down yourself.');
        const askedAt = new Date().toISOString();
        const promise = await promises.track('shutdown', { vmId: sharer.vm.id, name: sharer.name, askedAt });
        sharer.record.stoppedAt = Date.now();
        await job.run.jobs.get(sharer)?.save();
        await source.power.shutdown(sharer.vm.id, context);
        if ((await stateNow()) !== 'stopped') throw cannotStop(job, sharer, 'It did not shut down.');
        await promises.update(promise, { askedAt: null });
      };
      await settleAll(sharersOf(job.machine).map(stop));
      return { shutdown: { ...shutdown, resources: [...shutdown.resources, ...promises.ids()] } };
    },
  });
}
