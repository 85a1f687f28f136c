import { spawn } from 'node:child_process';
import { qemuSource } from '@drover/qemu';
import { expect, onTestFinished, test } from 'vitest';
import { MiB, scratch } from '../../../test/support/files.js';
import { untilListening } from '../../../tools/servers/ports.js';

test('a running QEMU has a concern for all storage that is not copied, but for its CD', async () => {
  const files = ['disk', 'cd', 'stick', 'floppy', 'pmem'];
  const at = scratch(Object.fromEntries(files.map((name) => [name, Buffer.alloc(2 * MiB)])));
  const drive = (id, device) => [
    ...['-drive', `if=none,id=${id},format=raw,file=${at(id)},readonly=${id === 'cd' ? 'on' : 'off'}`],
    ...['-device', `${device},drive=${id}`],
  ];
  const args = [
    ...['-S', '-nodefaults', '-display', 'none', '-machine', 'pc,nvdimm=on', '-m', '32M,slots=1,maxmem=1G'],
    ...['-name', 'web', '-qmp', `unix:${at('qmp')},server=on,wait=off`, '-device', 'qemu-xhci'],
    ...drive('disk', 'virtio-blk-pci'),
    ...drive('cd', 'ide-cd'),
    ...drive('stick', 'usb-storage,removable=on'),
    ...drive('floppy', 'floppy'),
    ...['-object', `memory-backend-file,id=backing,size=2M,mem-path=${at('pmem')}`],
    ...['-device', 'nvdimm,id=pmem,memdev=backing'],
  ];
  const child = spawn('qemu-system-x86_64', args, { stdio: 'ignore' });
  onTestFinished(() => void child.kill());
  await untilListening({ path: at('qmp') });
  const { disks, concerns } = await qemuSource({ connection: { qmp_socket: at('qmp') } }).getVm('web');
  expect(disks.map(({ id }) => id)).toEqual(['disk']);
  expect(concerns.map(({ message }) => message)).toEqual(
    ['stick is a removable', 'floppy is a removable', 'pmem (nvdimm) is persistent'].map((text) =>
      expect.stringContaining(text),
    ),
  );
});
