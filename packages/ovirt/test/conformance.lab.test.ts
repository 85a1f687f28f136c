import { sourceSuite, targetSuite } from '@drover/testkit';
import { conforms } from '../../../test/support/conformance.js';
import { sourceFixture, targetFixture } from './support/engine.js';

// Here every job takes a while, so faults also meet things that are half made. Every poll is refused too.
for (const replica_export_mechanism of ['auto', 'snapshot'])
  conforms(
    `${replica_export_mechanism} on a slow engine`,
    sourceSuite(sourceFixture({ replica_export_mechanism }, 2)),
  );
for (const disk_transfer_method of ['imageio', 'worker'])
  conforms(
    `${disk_transfer_method} on a slow engine`,
    targetSuite(targetFixture({ disk_transfer_method }, 1)),
  );
