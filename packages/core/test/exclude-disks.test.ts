import { createReplica } from '@drover/core';
import { MemoryDisk, MemoryPlatform, memoryStore } from '@drover/testkit';
import { expect, test } from 'vitest';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';

function setUp(exclude) {
  const platform = new MemoryPlatform();
  const disks = [1, 2, 3].map((seed) => MemoryDisk.from(sampleDisk(MiB, seed)));
  const { vm } = platform.addMachine('web', disks);
  const ids = vm.disks.map(({ id }) => id);
  vm.concerns = [{ severity: 'error', code: 'direct-lun', message: 'It is a LUN.', disk: ids[1] }];
  const endpoints = { source: platform.source(), target: platform.target(), store: memoryStore() };
  return {
    platform,
    disks,
    ids,
    replica: createReplica({ ...endpoints, vm: vm.id, excludeDisks: exclude(ids) }),
  };
}

test('a disk that is left out is not copied, and its concerns lapse', async () => {
  const { platform, disks, replica } = setUp((ids) => [ids[1]]);
  const { vm } = await replica.cutover({ morph: false });
  const copies = platform.machine(vm.id).disks;
  expect(copies.map((copy, index) => copy.differences(disks[2 * index]))).toEqual([[], []]);
  expect((await replica.verify()).identical).toBe(true);
});

test('the concerns of the other disks stay', () =>
  failsWith(setUp((ids) => [ids[2]]).replica.sync(), 'CHECK_FAILED', 'It is a LUN.'));

test('a mistyped id is refused, with the right ones', async () => {
  const { replica, ids } = setUp(() => ['second']);
  await failsWith(
    replica.sync(),
    'INVALID_INPUT',
    `no disk "second" to leave out. Its disks are: ${ids.join(', ')}`,
  );
});
