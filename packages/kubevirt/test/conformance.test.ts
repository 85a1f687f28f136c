import { sourceSuite, targetSuite } from '@drover/testkit';
import { conforms, quick } from '../../../test/support/conformance.js';
import { sourceFixture, targetFixture } from './support/cluster.js';

conforms('the source', sourceSuite(sourceFixture({ isTracked: true }), quick));
conforms('the target', targetSuite(targetFixture({}), quick));
