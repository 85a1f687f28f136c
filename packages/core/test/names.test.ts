import { MemoryPlatform } from '@drover/testkit';
import { expect, test } from 'vitest';
import { replicaFromMemory } from '../../../test/support/replicas.js';

test('names that a target does not take, or that are for no part, are reported', async () => {
  const [target, names] = [
    new MemoryPlatform().target(),
    { volumes: { disk0: 'a' }, nics: { constructor: 'b' } },
  ];
  const warnings = (more) =>
    replicaFromMemory({ ...target, ...more }, {}).concerns('warning', { morph: false, names });
  expect(await warnings({ takesNames: true })).toEqual(['names.nics has "constructor", and web does not.']);
  expect(await warnings({ takesNames: false })).toContain(
    'names.volumes has no effect, since memory chooses them itself.',
  );
});

test('disks to boot from, to share or to attach that cannot be are named', async () => {
  const { concerns, machine } = replicaFromMemory(
    { ...new MemoryPlatform().target(), sharesVolumes: false },
    {},
  );
  const attachedDisks = [{ disk: machine.vm.disks[0], volume: { id: 'v', sizeBytes: 1, details: {} } }];
  expect(await concerns('error', { morph: false, bootDisk: 'x', sharedDisks: ['y'], attachedDisks })).toEqual(
    ['no disk "x"', 'no disk "y"', 'a copy of the disk "disk0"', 'cannot give one disk to several'].map(
      (text) => expect.stringContaining(text),
    ),
  );
});
