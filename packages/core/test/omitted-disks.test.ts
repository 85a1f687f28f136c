import { createReplica } from '@drover/core';
import { parseRootChoice } from '@drover/core/morphing';
import { MemoryDisk, MemoryPlatform, memoryStore } from '@drover/testkit';
import { expect, test } from 'vitest';

const idsOf = (disks) => disks.map(({ id, position }) => (position === undefined ? id : `${id}@${position}`));

test.each([
  ['describes all disks', (vm) => vm],
  ['leaves them out itself', (vm) => ({ ...vm, disks: vm.disks.filter(({ id }) => /[13]/.test(id)) })],
])('a restore point has the places of the disks left out, if the source %s', async (_, atSnapshot) => {
  const platform = new MemoryPlatform();
  const { vm } = platform.addMachine(
    'web',
    Array.from({ length: 4 }, () => new MemoryDisk(4096)),
  );
  vm.omittedDisks = [{ id: 'lun', bus: 'scsi', position: 1 }];
  const whole = platform.source();
  const source = {
    ...whole,
    async createSnapshot(request, context) {
      const snapshot = await whole.createSnapshot(request, context);
      return { ...snapshot, vm: atSnapshot(snapshot.vm) };
    },
  };
  const options = { source, target: platform.target(), store: memoryStore(), vm: vm.id };
  await createReplica({ ...options, excludeDisks: ['disk2', 'disk0'] }).sync();
  const [point] = (await createReplica(options).status()).restorePoints;
  expect([idsOf(point.vm.disks), idsOf(point.vm.omittedDisks)]).toEqual([
    ['disk1', 'disk3'],
    ['disk0@0', 'lun@1', 'disk2@3'],
  ]);
});

test('rootDisk counts the disks that are copied, and says so where the guest counted otherwise', () => {
  const omittedDisks = [
    { id: 'b', position: 1 },
    { id: 'e', position: 4 },
  ];
  const vm = { disks: [{ id: 'a' }, { id: 'c' }, { id: 'd' }], omittedDisks };
  const choose = (rootDisk) => parseRootChoice({ vm, guest: { rootDisk } });
  expect(['/dev/sda', '/dev/sdc2', '/dev/sdd', 'c'].map(choose)).toEqual([
    { disk: 0 },
    { disk: 2, partition: 2, warning: expect.stringContaining('/dev/sdc2 is on d, and not on c') },
    { disk: 2 },
    { disk: 1 },
  ]);
  for (const rootDisk of ['b', '/dev/sde1']) expect(() => choose(rootDisk)).toThrow('which is not copied');
});
