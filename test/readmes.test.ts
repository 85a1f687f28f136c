import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ova } from '../tools/samples/ova.js';
import { streamVmdk } from '../tools/samples/stream-vmdk.js';
import { startDrover } from './support/command.js';
import { expectSame, readImage } from './support/disks.js';
import { KiB, noise, repository, scratch } from './support/files.js';
import { blocks, textOf } from './support/readme.js';
import { isQuickRun } from './support/rotation.js';

const sample = noise(1, 128 * KiB);
const readmeOf = (name) => `packages/${name}/README.md`;
const inputs = {
  'web01.vmdk': streamVmdk(sample),
  'web01.ova': ova('web01', [sample]),
  'exports/web01.ova': ova('web01', [sample]),
  'exports/db01.raw': sample,
};

// Those that need a platform run beside its simulator, through runReadmeExample.
test.each([
  ['README.md', 'identical: true', 'out/web01/disk0.qcow2'],
  [readmeOf('core'), 'The second sync sent 0 bytes.\nweb01 2'],
  [readmeOf('formats'), '', 'web01.qcow2'],
  [readmeOf('nbd'), `{ offset: 0, length: ${sample.length} }`],
  [readmeOf('opentelemetry'), 'Restore point 1'],
  [readmeOf('ova'), `web01 ${4 * 2 ** 30} []`],
  [readmeOf('plan'), 'db01 has moved\nweb01 has moved', 'out/web/disk0.qcow2'],
  [readmeOf('qemu'), 'web01.xml', 'out/web01/disk0.qcow2'],
  // It runs a whole suite.
  ...(isQuickRun ? [] : [[readmeOf('testkit'), 'fail 0']]),
])('the example in %s runs', async (page, printed, copy?) => {
  const at = scratch({ ...inputs, 'example.mjs': blocks(page, 'ts')[0] });
  symlinkSync(join(repository, 'node_modules'), at('node_modules'));
  expect(execFileSync(process.execPath, ['example.mjs'], { cwd: at(), encoding: 'utf8' })).toContain(printed);
  if (copy) expectSame(await readImage(at(copy)), sample);
});

test("the commands in the command's README run", async () => {
  const at = scratch(inputs);
  const lines = blocks(readmeOf('cli'), 'sh')[0].trim().split('\n');
  const results = await Promise.all(
    lines.map((line) => startDrover(line.split(' ').slice(1), { cwd: at() }).done),
  );
  expect(results).toMatchObject([
    { status: 0, stdout: expect.stringContaining('web01') },
    { status: 0 },
    { status: 0 },
  ]);
  expectSame(await readImage(at('out/web01/disk0.qcow2')), sample);
  expectSame(readFileSync(at('web01.raw')), sample);
});

test.each(readdirSync(join(repository, 'packages')))(
  'the README of %s has an example, permissions and evidence',
  (name) => {
    const lacking = [/^```(ts|sh)$/m, /^## .*permissions$/im, /^## Evidence$/m].filter(
      (part) => !part.test(textOf(readmeOf(name))),
    );
    expect(lacking).toEqual([]);
  },
);
