import { sourceSuite, targetSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { conforms, quick } from '../../../test/support/conformance.js';
import { MiB } from '../../../test/support/files.js';
import { grow } from '../../../test/support/growth.js';
import { takeOver } from '../../../test/support/takeover.js';
import { sourceFixture, targetFixture } from './support/cluster.js';

conforms('the source', sourceSuite(sourceFixture({ isTracked: true }), quick));
conforms('the target', targetSuite(targetFixture({}), quick));

const local = { storage_mappings: { default: 'local' } };

test.each([
  ['through snapshots', {}],
  ['by cloning', { disable_volume_snapshots: true }],
  ['that are bound to a node', local],
])('a takeover forks claims %s', async (_, options) => {
  expect(await takeOver(targetFixture(options))).toEqual(['forked', 'forked']);
});

test('a takeover replaces claims that were never bound', async () => {
  expect(await takeOver(targetFixture(local), { isSynced: false })).toEqual(['copied', 'copied']);
});

test('a disk that grows is sent again only if its claim has a file system', async () => {
  expect(await grow(targetFixture({}), { sizeBytes: 4 * MiB })).toEqual(['forked', 'copied']);
});
