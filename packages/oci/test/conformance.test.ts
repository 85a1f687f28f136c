import { targetSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { conforms, quick } from '../../../test/support/conformance.js';
import { grow } from '../../../test/support/growth.js';
import { takeOver } from '../../../test/support/takeover.js';
import { targetFixture } from './support/cloud.js';

conforms('OCI', targetSuite(targetFixture(), quick));

test('a takeover forks data volumes, and makes the boot volume anew with its image', async () => {
  expect(await takeOver(targetFixture())).toEqual(['copied', 'forked']);
});

test('a data disk that grows is forked, and a boot disk is copied again', async () => {
  expect(await grow(targetFixture(), { sizeBytes: 4 * 2 ** 20 })).toEqual(['copied', 'forked']);
});
