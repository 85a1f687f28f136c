import { sourceSuite } from '@drover/testkit';
import { vi } from 'vitest';
import { conforms, quick } from '../../../test/support/conformance.js';
import { mechanisms, sourceFixture } from './support/conformance.js';

vi.mock('node:child_process', async (real) =>
  (await import('./support/simulator/rbd.js')).withSimulatedRbd(await real()),
);

for (const mechanism of mechanisms) conforms(mechanism, sourceSuite(sourceFixture(mechanism, 0), quick));
