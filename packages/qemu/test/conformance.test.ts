import { targetSuite } from '@drover/testkit';
import { vi } from 'vitest';
import { conforms, sampled } from '../../../test/support/conformance.js';
import { folderTarget } from './support/fixture.js';

const current = vi.hoisted(() => ({ gate: undefined }));

// This target's platform is the filesystem, so the calls that change its names pass the gate.
vi.mock('node:fs/promises', async (original) => {
  const real = await original();
  const gated = (name) => [name, (...call) => current.gate.change(name, () => real[name](...call))];
  return { ...real, ...Object.fromEntries(['mkdir', 'rename', 'link', 'rm', 'rmdir', 'unlink'].map(gated)) };
});

conforms(
  'the QEMU target',
  targetSuite(({ gate }) => {
    current.gate = gate;
    return folderTarget();
  }, sampled),
);
