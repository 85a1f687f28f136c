import { sourceSuite } from '@drover/testkit';
import { conforms, sampled } from '../../../test/support/conformance.js';
import { fileSource } from './support/fixture.js';

conforms('the OVA source', sourceSuite(fileSource, sampled));
