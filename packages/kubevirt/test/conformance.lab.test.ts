import { sourceSuite, targetSuite } from '@drover/testkit';
import { conforms } from '../../../test/support/conformance.js';
import { sourceFixture, targetFixture } from './support/cluster.js';

// Here controllers take their time, so faults also meet things that are half made, and the watches of them.
const slow = { isSlow: true };
conforms('snapshots on a slow cluster', sourceSuite(sourceFixture({}, slow)));
conforms('backups on a slow cluster', sourceSuite(sourceFixture({ isTracked: true }, slow)));
for (const disk_transfer_method of ['worker', 'upload'])
  conforms(
    `${disk_transfer_method} on a slow cluster`,
    targetSuite(targetFixture({ disk_transfer_method }, slow), { repeatedReads: false }),
  );
