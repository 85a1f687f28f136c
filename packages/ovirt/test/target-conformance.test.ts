import { targetSuite } from '@drover/testkit';
import { conforms, quick } from '../../../test/support/conformance.js';
import { targetFixture } from './support/engine.js';

conforms('the target', targetSuite(targetFixture({}, 0), quick));
