import { sourceSuite } from '@drover/testkit';
import { conforms, quick } from '../../../test/support/conformance.js';
import { sourceFixture } from './support/vcenter.js';

for (const transfer_method of ['datastore', 'nfc'])
  conforms(transfer_method, sourceSuite(sourceFixture({ transfer_method }), quick));
