import { targetSuite } from '@drover/testkit';
import { conforms, quick } from '../../../test/support/conformance.js';
import { targetFixture } from './support/manager.js';

conforms('the target', targetSuite(targetFixture(), quick));
