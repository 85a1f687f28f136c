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
  expect(await warnings({})).toContain('names.volumes has no effect, since memory chooses them itself.');
});
