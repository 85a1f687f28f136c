import { targetSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { conforms, quick } from '../../../test/support/conformance.js';
import { grow } from '../../../test/support/growth.js';
import { takeOver } from '../../../test/support/takeover.js';
import { targetFixture } from './support/manager.js';

conforms('the target', targetSuite(targetFixture(), quick));

test.each([
  ['OCFS2', false],
  ['NFS', true],
])('a takeover forks disks on %s', async (_, isNfs) => {
  expect(
    await takeOver(
      targetFixture({ repository_name: 'more' }, 0, (sim) => sim.addRepository('more', { isNfs })),
    ),
  ).toEqual(['forked', 'forked']);
});

test('disks that grow are forked', async () => {
  expect(await grow(targetFixture(), { sizeBytes: 4 * 2 ** 20 })).toEqual(['forked', 'forked']);
});
