import { sourceSuite, targetSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { conforms, quick } from '../../../test/support/conformance.js';
import { grow } from '../../../test/support/growth.js';
import { takeOver } from '../../../test/support/takeover.js';
import { sourceFixture, targetFixture } from './support/site.js';

// Workers on an IP network need no firewall, which saves calls. The lab's sweep has them on the shared one.
conforms('the source', sourceSuite(sourceFixture({ export_network_name: 'private' }), quick));
conforms('the target', targetSuite(targetFixture({ migr_network_name: 'private' }), quick));

test('a takeover forks volumes, with no tie to the old ones', async () => {
  expect(await takeOver(targetFixture())).toEqual(['forked', 'forked']);
});

test('disks that grow are forked', async () => {
  expect(await grow(targetFixture({ migr_network_name: 'private' }))).toEqual(['forked', 'forked']);
});
