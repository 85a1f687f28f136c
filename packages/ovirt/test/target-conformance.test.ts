import { targetSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { conforms, quick } from '../../../test/support/conformance.js';
import { MiB } from '../../../test/support/files.js';
import { grow } from '../../../test/support/growth.js';
import { takeOver } from '../../../test/support/takeover.js';
import { targetFixture } from './support/engine.js';

conforms('the target', targetSuite(targetFixture({}, 0), quick));

test.each([
  ['snapshot', ['copied', 'forked']],
  ['clone', ['forked', 'forked']],
])(
  'with restore points of type %s, a takeover leaves block and file storage %j',
  async (restore_point_type, ways) => {
    expect(await takeOver(targetFixture({ restore_point_type }, 0))).toEqual(ways);
  },
);

test.each([
  ['snapshot', ['copied', 'forked']],
  ['clone', ['forked', 'forked']],
])(
  'with restore points of type %s, disks that grow on block and file storage are %j',
  async (restore_point_type, ways) => {
    expect(await grow(targetFixture({ restore_point_type }, 0), { sizeBytes: 4 * MiB })).toEqual(ways);
  },
);
