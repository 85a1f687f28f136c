import '../../../test/support/fence.js';
import { sourceSuite, targetSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { conforms, quick } from '../../../test/support/conformance.js';
import { grow } from '../../../test/support/growth.js';
import { takeOver } from '../../../test/support/takeover.js';
import { inBlobs, sourceFixture, targetFixture } from './support/cloud.js';

conforms('the source', sourceSuite(sourceFixture(), quick));
conforms('the target', targetSuite(targetFixture({}, 0, false), quick));

test.each([
  ['managed disks', {}, true],
  ['disks that still wait for their upload', {}, false],
  ['page blobs', inBlobs, true],
])('a takeover forks %s', async (_, options, isSynced) => {
  expect(await takeOver(targetFixture(options), { isSynced })).toEqual(['forked', 'forked']);
});

test.each([
  ['managed disks', {}],
  ['page blobs', inBlobs],
])('disks that grow are forked as %s', async (_, options) => {
  expect(await grow(targetFixture(options), { sizeBytes: 22 * 2 ** 20 })).toEqual(['forked', 'forked']);
});
