import { sourceSuite, targetSuite } from '@drover/testkit';
import { conforms } from '../../../test/support/conformance.js';
import { sourceFixture, targetFixture } from './support/cloud.js';

const quickly = { repeatedReads: false, rotateFaults: true };

conforms('the source', sourceSuite(sourceFixture(), quickly));
conforms('the target', targetSuite(targetFixture({}, 0, false), quickly));
