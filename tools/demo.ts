// Replicates a tiny bootable machine with the public API alone.
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createReplica, fileStore, type SyncResult } from '@drover/core';
import { formatBytes } from '@drover/core/toolkit';
import { ovaSource } from '@drover/ova';
import { qemuTarget } from '@drover/qemu';
import { ova } from './samples/ova.js';
import { tinyDisk } from './samples/tiny-vm.js';

const folder = await mkdtemp(join(tmpdir(), 'drover-demo-'));
const path = join(folder, 'tiny.ova');
const replica = createReplica({
  source: ovaSource({ connection: { path } }),
  target: qemuTarget({ connection: { path: folder } }),
  vm: 'tiny',
  store: fileStore(join(folder, '.drover', 'state')),
});

const say = (step: string, text: string): void => console.log(`${step.padEnd(17)} ${text}`);
const summary = ({ restorePoint, disks }: SyncResult): string =>
  `sent ${formatBytes(disks.reduce((sum, disk) => sum + disk.bytesSent, 0))}, restore point ${restorePoint.id}`;

await writeFile(path, ova('tiny', [tinyDisk('Hello from the source')]));
say('Source', `${path}: a bootable machine with a disk of 32 MiB`);
say('Full sync', summary(await replica.sync()));

await writeFile(path, ova('tiny', [tinyDisk('Hello from Drover')]));
say('Change', 'the boot sector has a new greeting');
say('Incremental sync', summary(await replica.sync()));

const { identical } = await replica.verify();
say('Verify', identical ? 'identical, byte for byte' : 'DIFFERENT');
if (!identical) process.exit(1);

// A boot sector has no operating system to adapt.
const { vm } = await replica.deploy({ morph: false, start: false });
await replica.remove();
say('Deploy', String(vm.details.xmlPath));

console.log(`
Boot it:           qemu-system-x86_64 -nic none -drive if=virtio,file=${vm.details.folder}/disk0.qcow2
Migrate your own:  npm start -- migrate my.ova out`);
