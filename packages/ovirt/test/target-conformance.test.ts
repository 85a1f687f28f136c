import { targetSuite } from '@drover/testkit';
import { conforms } from '../../../test/support/conformance.js';
import { targetFixture } from './support/engine.js';

conforms('the target', targetSuite(targetFixture({}, 0), { repeatedReads: false }));
