import {
  type Deployment,
  DroverError,
  defineStep,
  type Replica,
  type SourceSnapshot,
  type SyncResult,
  type VerifyResult,
} from '@drover/core';
import { formatBytes, toDroverError } from '@drover/core/toolkit';
import { z } from 'zod';
import { requestOf } from '../migration.js';
import { saveLender } from '../state/lenders.js';
import { forgetArrival } from '../state/vm-record.js';
import { HookFailed, runHooks } from './hooks.js';
import type { Job } from './job.js';
import { prepare } from './prepare.js';
import { prepareSharers, shutDownSharers } from './sharers.js';

function judge({ report, machine }: Job, { identical, disks }: VerifyResult, fix: string): void {
  report.verification = identical ? 'identical' : 'different';
  if (identical) return;
  const amount = formatBytes(disks.reduce((sum, { differingBytes }) => sum + differingBytes, 0));
  throw new DroverError(
    'CORRUPT_DATA',
    `${amount} of the copy of ${machine.name} differ from its source. ${fix}`,
  );
}

/** Core's cutover, with two steps of our own. */
async function cutOver(job: Job, replica: Replica, revocable: boolean): Promise<Deployment> {
  const { setup } = job.run;
  const { steps } = replica;
  const acceptCopy = defineStep({
    name: 'accept-copy',
    input: z.object({ snapshot: z.custom<SourceSnapshot>(), copied: z.custom<SyncResult['disks']>() }),
    output: z.object({}),
    async run({ snapshot, copied }, context) {
      await job.countSync(copied);
      if (setup.verify !== 'before-start') return {};
      const { verification } = await steps.compareDisks.run({ snapshot }, context);
      judge(job, verification, 'Run the plan again, which repairs it.');
      return {};
    },
  });
  const stop = [
    steps.inspectSource,
    steps.checkEndpoints,
    steps.shutDownSource,
    shutDownSharers(job),
  ] as const;
  const read = [steps.snapshotSource, steps.confirmOffline, steps.prepareVolumes, steps.copyDisks] as const;
  const create = [steps.planDeployment, steps.cloneVolumes, steps.morphGuest, steps.createVm] as const;
  const { deployment } = await replica.run(
    [...stop, ...read, steps.saveRestorePoint, acceptCopy, ...create, steps.completeCutover],
    {
      input: {
        request: requestOf(setup, job.machine),
        shutsDown: true,
        // Verification reads the volumes anyway, and reading them first would make the cutover late.
        trustsStamps: setup.verify !== 'never',
        revocable,
        keepUnstarted: !job.machine.settings.deleteVmOnFailMigration,
      },
      signal: job.signal,
    },
  );
  return deployment;
}

function noteArrival({ machine, report }: Job, { vm, downtimeMs, sharedVolumes = {} }: Deployment): void {
  const { record, lent } = machine;
  report.deployed = vm;
  record.isWatched = true;
  report.downtimeMs ??= downtimeMs ?? (record.stoppedAt && Date.now() - record.stoppedAt);
  record.sharedDisks = Object.fromEntries(
    lent.map(({ disk }) => [disk.sharedId, sharedVolumes[disk.id] ?? null]),
  );
}

async function revoke(job: Job, replica: Replica): Promise<void> {
  const { report, machine } = job;
  try {
    await replica.run([replica.steps.revokeCutover], { input: {} });
  } catch (error) {
    return job.warn(`The new machine is still there: ${toDroverError(error).message}`);
  }
  job.warn(
    `${report.deployed?.name} was deleted, as deleteVmOnFailMigration asks, and the source is as it was.`,
  );
  forgetArrival(machine.record);
}

async function getReady(job: Job): Promise<void> {
  const { machine, run } = job;
  await prepare(job);
  await prepareSharers(job);
  // It may have been started since the run began, which targetPowerState has to know.
  const { powerState } = await run.setup.source.getVm(machine.vm.id, job);
  if (powerState !== 'stopped' && machine.vm.powerState === 'stopped') {
    machine.vm.powerState = powerState;
    await job.save();
  }
  for (const { disk } of machine.lent) await saveLender(run.lease, disk.sharedId ?? '', machine.key);
}

/** Makes the new machine unless an earlier run has, and runs the post hooks. */
async function putInService(job: Job, replica: Replica): Promise<void> {
  const { machine, run, signal } = job;
  const { target } = run.setup;
  const revocable = machine.settings.deleteVmOnFailMigration === true && (!target.startVm || !!target.stopVm);
  const resume = async (input: { revocable: boolean }): Promise<Deployment> =>
    (await replica.run([replica.steps.resumeCutover], { input })).deployment;
  const hasMachine = async (): Promise<boolean> => (await replica.status()).cutover !== 'none';
  // A stop that comes once the machine exists is too late, and would leave both off.
  const finishAnyway = async (error: unknown): Promise<Deployment> =>
    signal.aborted && (await hasMachine()) ? resume({ revocable }) : Promise.reject(error);
  const isResumed = await hasMachine();
  if (!isResumed) await getReady(job);
  job.enter('cutting-over');
  noteArrival(
    job,
    await (isResumed ? resume({ revocable }) : cutOver(job, replica, revocable).catch(finishAnyway)),
  );
  machine.record.vm = machine.vm;
  await job.save();
  await runHooks(job, 'PostHook').catch(async (error: unknown) => {
    if (revocable && error instanceof HookFailed && !signal.aborted) await revoke(job, replica);
    throw error;
  });
  if (revocable) await resume({ revocable: false });
  machine.record.isInService = true;
  await job.save();
  job.wakeDependents();
}

/** Takes a machine from wherever it is to the end of its migration. */
export async function finishMigration(job: Job): Promise<void> {
  const [replica, { report }] = [job.replica(), job];
  const { verify = 'after-start' } = job.run.setup;
  if (!job.machine.record.isInService) await putInService(job, replica);
  // The machine runs from clones, so the replica is still what was copied.
  if (verify === 'after-start' && report.verification !== 'identical') {
    job.enter('verifying');
    judge(
      job,
      await replica.verify(job),
      `Unless the source has run since, do not trust ${report.deployed?.name}.`,
    );
    await job.save();
  }
  job.enter('cleaning-up');
  await replica.remove(job);
}
