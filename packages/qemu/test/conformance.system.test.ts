import { sourceSuite } from '@drover/testkit';
import { conforms, sampled } from '../../../test/support/conformance.js';
import { runningSource } from './support/running-source.js';

conforms(
  'a running QEMU',
  sourceSuite((request) => runningSource(request, { hasPower: true }), sampled),
);
