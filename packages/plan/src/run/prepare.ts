import { throwProblems } from '@drover/core/toolkit';
import { askPlatforms, bareReplica } from '../migration.js';
import { forgetHooks } from '../state/vm-record.js';
import { runHooks } from './hooks.js';
import type { Job } from './job.js';

async function checkAndRunHooks(job: Job): Promise<void> {
  const { run, machine } = job;
  job.enter('checking');
  const concerns = await askPlatforms(run.setup, run.maps, machine, job);
  for (const { severity, message } of concerns) if (severity === 'warning') job.warn(message);
  throwProblems(`${machine.name} did not pass its checks`, concerns);
  if (!machine.record.vm && (await bareReplica(run.setup, machine.vm.id).status()).volumes.length > 0)
    machine.record.foundReplica = true;
  machine.record.vm = machine.vm;
  // What they stopped has come back with a source that a failed cutover powered on again.
  if (!machine.isOff) forgetHooks(machine.record, 'PreHook');
  await job.save();
  if (run.setup.type !== 'replica') await runHooks(job, 'PreHook');
}

/** The checks come first, so that no hook stops a service for a migration that cannot be made. Safe to repeat. */
export function prepare(job: Job): Promise<void> {
  job.prepared ??= checkAndRunHooks(job);
  return job.prepared;
}
