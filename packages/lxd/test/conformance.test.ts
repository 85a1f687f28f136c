import { targetSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { conforms, quick } from '../../../test/support/conformance.js';
import { grow } from '../../../test/support/growth.js';
import { takeOver } from '../../../test/support/takeover.js';
import { targetFixture } from './support/server.js';

conforms('LXD', targetSuite(targetFixture({}), quick));

test.each(['lxd', 'incus'])('a takeover forks the root and the volumes on %s', async (flavor) => {
  expect(await takeOver(targetFixture({ flavor }))).toEqual(['forked', 'forked']);
});

test('disks that grow are forked', async () => {
  const sizeBytes = 4 * 2 ** 20;
  expect(await grow(targetFixture({ flavor: 'incus' }), { sizeBytes })).toEqual(['forked', 'forked']);
});
