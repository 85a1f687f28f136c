import { targetSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { conforms, quick } from '../../../test/support/conformance.js';
import { grow } from '../../../test/support/growth.js';
import { takeOver } from '../../../test/support/takeover.js';
import { targetFixture } from './support/conformance.js';

conforms('the OpenStack target', targetSuite(targetFixture(0), quick));

test('a takeover forks volumes, with no tie to the old ones', async () => {
  expect(await takeOver(targetFixture(0))).toEqual(['forked', 'forked']);
});

test('a disk that grows past its volume is not sent again', async () => {
  expect(await grow(targetFixture(0))).toEqual(['forked', 'forked']);
});
