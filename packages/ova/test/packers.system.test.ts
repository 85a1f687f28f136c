import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { run } from '../../../test/support/command.js';
import { expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { ovfDescriptor } from '../../../tools/samples/ova.js';
import { streamVmdk } from '../../../tools/samples/stream-vmdk.js';
import { pull } from './support/read.js';

const disk = sampleDisk();
const folder = 'földer'.repeat(14);

function packed(command) {
  const at = scratch({
    [`${folder}/vm.ovf`]: ovfDescriptor('web', [{ href: 'my disk.vmdk', sizeBytes: disk.length }]),
    [`${folder}/my disk.vmdk`]: streamVmdk(disk),
  });
  run('sh', '-c', `cd "$1" && ${command} vm.ova "$2"`, 'sh', at(), folder);
  return at;
}

test.each([
  'tar --format=ustar -cf',
  'tar --format=gnu -cf',
  'tar --format=pax -cf',
  'tar -czf',
  'tar -cJf',
  'zip -qr',
  'zip -qr0',
  'zip -qr -fz',
])('F4: an OVA made by "%s" reads back identical, and leaves nothing behind', async (command) => {
  const at = packed(command);
  expectSame((await pull(at('vm.ova'), { options: { scratch_folder: at() } })).disks[0], disk);
  expect(readdirSync(at())).toHaveLength(2);
});

test('a truncated xz and an encrypted zip are refused by name', async () => {
  const at = packed('tar -cJf');
  writeFileSync(at('vm.ova'), readFileSync(at('vm.ova')).subarray(0, 100_000));
  await failsWith(pull(at('vm.ova')), 'CORRUPT_DATA', 'vm.ova');
  await failsWith(pull(packed('zip -qr -P test')('vm.ova')), 'UNSUPPORTED', 'is encrypted');
});
