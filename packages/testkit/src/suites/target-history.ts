import assert from 'node:assert/strict';
import { type ImportProvider, isDroverError } from '@drover/core';
import { inventoryOf } from './provider-checks.js';
import { KiB, noise } from './samples.js';
import type { TargetTrial } from './target-trial.js';

const plainAndOff = { morph: false, start: false };

const withMethods = (target: ImportProvider, methods: Partial<ImportProvider>): ImportProvider =>
  Object.assign(Object.create(target), methods);

export async function followsGrowth(trial: TargetTrial): Promise<void> {
  const { target, disks, assertHolds, deploy } = trial;
  const [small] = disks;
  assert.ok(small);
  let forkBytes = 0;
  const forkVolume: ImportProvider['forkVolume'] = async (request, context) => {
    const fork = await target.forkVolume?.(request, context);
    forkBytes = fork?.sizeBytes ?? 0;
    return fork;
  };
  const replica = trial.replicaThrough(withMethods(target, { forkVolume }));
  const { restorePoint } = await replica.sync();
  const older = disks.map((disk) => disk.clone());
  const grown = small.clone(small.sizeBytes + 1024 * KiB);
  disks[0] = grown.write(noise(60, 512), grown.sizeBytes - 512);
  const [{ bytesWritten = 0 } = {}] = (await replica.sync()).disks;
  // The block at the old end and the one at the new end. A fork that is too small is allowed, and is not used.
  if (forkBytes >= grown.sizeBytes)
    assert.ok(bytesWritten <= 128 * KiB, `A disk that grew is sent again: ${bytesWritten} bytes.`);
  await assertHolds(await deploy(plainAndOff));
  await trial.deleteVms();
  await assertHolds(await deploy({ ...plainAndOff, restorePoint: restorePoint.id }), older);
  await trial.assertRemovable();
}

/** The hard case: the old ledger and the source agree on a block that the volume no longer holds. */
export async function survivesOlderState(trial: TargetTrial): Promise<void> {
  const { replica, target, store, disks, write, assertHolds } = trial;
  await replica.sync();
  const original = disks.map((disk) => disk.clone());
  const restore = await store.backUp(replica.id);
  write(0);
  await replica.sync();
  for (const [index, disk] of original.entries()) disks[index] = disk;
  await restore();
  // Without stamps, only a cutover reads the volumes back, and the platform may refuse to go on from the older state.
  const deployment = await (target.stampOf
    ? replica.sync().then(() => replica.deploy(plainAndOff))
    : replica.cutover(plainAndOff).catch((error: unknown) => assert.ok(isDroverError(error), String(error))));
  if (deployment) await assertHolds(deployment.vm);
  // The older state knows nothing of the second sync's snapshots, so those stay.
  await trial.deleteVms();
}

export async function sparesForgottenMachine(trial: TargetTrial): Promise<void> {
  const { target, store, fixture, assertHolds } = trial;
  if (!target.markVm) return;
  let restore: (() => Promise<void>) | undefined;
  const createVm: ImportProvider['createVm'] = async (request, context) => {
    const created = await target.createVm(request, context);
    // Here the journal lists the machine as something to delete, and nothing else knows of it.
    restore = await store.backUp(replica.id);
    return created;
  };
  const replica = trial.replicaThrough(withMethods(target, { createVm }));
  const start = fixture.isRunning !== undefined;
  const { vm: machine } = await replica.cutover({ morph: false, start });
  const before = await inventoryOf(fixture);
  await restore?.();
  await replica.cleanup();
  const after = await inventoryOf(fixture);
  const lost = before.filter((line) => !after.includes(line));
  assert.deepEqual(lost, [], `After older state was put back, these are lost: ${lost}`);
  await replica.remove();
  assert.equal((await fixture.isRunning?.(machine)) ?? start, start, 'The handed-over machine was stopped.');
  await assertHolds(machine);
  await fixture.deleteVm(machine);
}
