import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { GiB } from '../../../test/support/files.js';
import { withMarkedVm, withVolumes } from '../../../test/support/provider-calls.js';
import { importing, startCloud, targetOn } from './support/cloud.js';
import { dismantle } from './support/simulator/instances.js';
import { notFound } from './support/simulator/wire.js';

test("a volume's mark leaves its owner's tags alone, and a fork grows without it", async () => {
  const { sim, target, context, volumes, stampOf, fork } = await withVolumes(
    await importing({}, { diskCount: 2 }),
  );
  for (const volume of volumes) {
    sim.things.get(volume.id).freeformTags.team = 'web';
    expect(await stampOf(volume)).toBe('');
    for (const mark of ['first', 'second']) await target.markVolume(volume, mark, context);
    expect([await stampOf(volume), sim.things.get(volume.id).freeformTags.team]).toEqual(['second', 'web']);
  }
  const grown = await fork(1, 60 * GiB + 1);
  expect([grown.sizeBytes, sim.things.get(grown.id).sizeInGBs, await stampOf(grown)]).toEqual([
    61 * GiB,
    61,
    '',
  ]);
});

test('a machine with nine tags of its own is marked, and a look-alike is not taken for it', async () => {
  const instance_tags = Object.fromEntries([...'abcdefghi'].map((key) => [key, 'value']));
  const { sim, vm, findMarked } = await withMarkedVm(await importing({ instance_tags }));
  const { id: _, ...instance } = Object.assign(sim.things.get(vm.id), { displayName: 'renamed' });
  sim.add('instance', instance);
  expect(instance.freeformTags).toMatchObject(instance_tags);
  expect((await findMarked()).map(({ id, name }) => [id, name])).toEqual([[vm.id, 'renamed']]);
});

test('a stop waits for a termination, and takes only a deleted instance for off', async () => {
  const { sim, target, context, vm } = await withMarkedVm(await importing());
  const instance = sim.things.get(vm.id);
  sim.before = () => {
    throw notFound();
  };
  await failsWith(target.stopVm(vm, context), 'NOT_FOUND', 'polic');
  await failsWith(target.powerStateOf(vm, context), 'NOT_FOUND', 'polic');
  Object.assign(sim, { before: () => {}, lag: 4 });
  sim.move(instance, 'TERMINATING', 'TERMINATED', () => dismantle(sim, instance, false));
  await target.stopVm(vm, context);
  expect(instance.lifecycleState).toBe('TERMINATED');
  // OCI forgets it after a while.
  sim.things.delete(vm.id);
  await target.stopVm(vm, context);
  expect(await target.powerStateOf(vm, context)).toBeUndefined();
});

test('operation_timeout_seconds is how long a worker may take to boot and to show a disk', async () => {
  const sim = await startCloud();
  const { workers } = targetOn(sim, {}, { operation_timeout_seconds: 7200 });
  expect(workers).toMatchObject({ bootTimeoutMs: 7_200_000, attachTimeoutMs: 7_200_000 });
});
