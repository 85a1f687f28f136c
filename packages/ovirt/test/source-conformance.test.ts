import { sourceSuite } from '@drover/testkit';
import { conforms, quick } from '../../../test/support/conformance.js';
import { sourceFixture } from './support/engine.js';

for (const replica_export_mechanism of ['auto', 'snapshot'])
  conforms(replica_export_mechanism, sourceSuite(sourceFixture({ replica_export_mechanism }, 0), quick));
