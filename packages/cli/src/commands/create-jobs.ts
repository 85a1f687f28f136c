import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  bandwidthLimit,
  createReplica,
  fileStore,
  type ReplicaOptions,
  type StateStore,
  type SyncSchedule,
} from '@drover/core';
import { createOwnReplica, type ReplicaOwner } from '@drover/core/toolkit';
import type { Invocation } from '../flags.js';
import type { Job } from './job.js';
import { migrationSuffix, type Sides, type Subject, targetNames } from './subjects.js';
import type { verbActions } from './verb-actions.js';

export type Verb = keyof typeof verbActions;

const makingVerbs: Verb[] = ['migrate', 'check', 'deploy', 'cutover'];

/** SIGUSR2 ends the repeats after the sync under way, and so starts a warm cutover by hand. */
function scheduleOf(verb: Verb, { flags, show }: Invocation): SyncSchedule | undefined {
  const { interval: intervalMs, untilDelta: untilDeltaBytes, maxSyncs, at: until } = flags;
  if ((intervalMs ?? untilDeltaBytes ?? maxSyncs ?? until) === undefined) return undefined;
  const finish = new AbortController();
  process.on('SIGUSR2', () => finish.abort());
  const message = `To ${verb === 'cutover' ? 'cut over now' : 'stop after a whole sync'}, run "kill -USR2 ${process.pid}".`;
  show({ type: 'notice', severity: 'info', message });
  return { intervalMs, untilDeltaBytes, maxSyncs, until, finish: finish.signal };
}

/** For machines that have no state, and are to have none afterwards. */
async function throwawayStore({ closing }: Invocation): Promise<StateStore> {
  const folder = await mkdtemp(join(tmpdir(), 'drover-'));
  closing.push({ close: () => rm(folder, { recursive: true, force: true }) });
  return fileStore(folder);
}

function migrationOf(name: string, note: Job['note']): ReplicaOwner {
  return {
    name: 'migrate',
    // A restore point of release 1.0 may be that of a sync, unless it is the only one and this machine was made from it.
    hasMade: ({ syncs, deployments, isCutOver }) =>
      syncs === 0 ||
      (syncs === 1 && !isCutOver && deployments.some(({ requestedName }) => requestedName === name)),
    onKept: () =>
      note('Its replica stays, since it has restore points that may be wanted. "drover remove" deletes it.'),
  };
}

export async function createJobs(
  verb: Verb,
  subjects: Subject[],
  sides: Sides,
  { guest, start }: Pick<ReplicaOptions, 'guest'> & { start: boolean },
  invocation: Invocation,
): Promise<Job[]> {
  const { source, target, store, receipts } = sides;
  const { flags, signal, show } = invocation;
  const { parallelDisks, keepRestorePoints, excludeDisk: excludeDisks } = flags;
  const bandwidth = flags.bandwidth === undefined ? undefined : bandwidthLimit(flags.bandwidth);
  const common = { source, target, guest, excludeDisks, bandwidth, parallelDisks, keepRestorePoints };
  const needsNames = makingVerbs.includes(verb) && flags.name === undefined;
  const names = needsNames ? await targetNames(subjects, sides, invocation, verb !== 'deploy') : undefined;
  const isStateless = verb === 'cleanup' && subjects.some(({ replicaId }) => !replicaId);
  const storeOfNew = isStateless ? await throwawayStore(invocation) : store;
  const schedule = scheduleOf(verb, invocation);

  return subjects.map(({ id: vm, name, replicaId }) => {
    const note: Job['note'] = (message, severity = 'info') =>
      show({ type: 'notice', severity, message }, name);
    const machine = { name: flags.name ?? names?.get(vm) ?? name, morph: flags.morph, start };
    if (needsNames && machine.name !== name)
      note(`Another machine would have the same name on the target, so ${vm} becomes ${machine.name}.`);
    const released: Job['released'] = [];
    const options: ReplicaOptions = {
      ...common,
      vm,
      store: replicaId ? store : storeOfNew,
      onEvent(event) {
        if (verb === 'cleanup' && event.type === 'resource-release') released.push(event);
        show(event, name);
      },
    };
    const id = replicaId ?? createReplica(options).id + (verb === 'migrate' ? migrationSuffix : '');
    const ofMigration = id.endsWith(migrationSuffix)
      ? createOwnReplica({ ...options, id }, migrationOf(machine.name, note))
      : undefined;
    const replica = (verb === 'migrate' && ofMigration) || createReplica({ ...options, id });
    return {
      vm,
      name,
      source,
      target,
      replica,
      ofMigration,
      receipts,
      machine,
      flags,
      schedule,
      signal,
      released,
      note,
    };
  });
}
