import { sourceSuite, targetSuite } from '@drover/testkit';
import { conforms } from '../../../test/support/conformance.js';
import { sourceFixture, targetFixture } from './support/site.js';

const firewalled = { worker_allowed_cidr: '198.51.100.0/24' };

// Here everything takes a while, so faults also meet things that are half made. Every poll is refused too.
conforms(
  'the source on a slow site',
  sourceSuite(sourceFixture({ ...firewalled, export_root_disk_size: 20 }, 2)),
);
conforms('the target on a slow site', targetSuite(targetFixture(firewalled, 2)));
conforms(
  'the target with remote snapshots',
  targetSuite(targetFixture({ restore_point_type: 'remote', migr_network_name: 'private' }, 1), {
    repeatedReads: false,
  }),
);
