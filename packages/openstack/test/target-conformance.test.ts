import { targetSuite } from '@drover/testkit';
import { conforms, quick } from '../../../test/support/conformance.js';
import { targetFixture } from './support/conformance.js';

conforms('the OpenStack target', targetSuite(targetFixture(0), quick));
