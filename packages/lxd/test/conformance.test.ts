import { targetSuite } from '@drover/testkit';
import { conforms, quick } from '../../../test/support/conformance.js';
import { targetFixture } from './support/server.js';

conforms('LXD', targetSuite(targetFixture({}), quick));
