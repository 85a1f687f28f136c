import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { copyDisk } from '@drover/core';
import { closing } from '@drover/core/toolkit';
import { openImage } from '@drover/formats';
import { serveNbd } from '@drover/nbd';
import { MemoryDisk } from '@drover/testkit';
import { expect, onTestFinished, test } from 'vitest';
import { selfSigned } from '../../../test/support/certificates.js';
import { drover } from '../../../test/support/command.js';
import { MiB, scratch } from '../../../test/support/files.js';
import { guestReport, stopWhenDone } from '../../../test/support/machines.js';
import { debianGuest } from '../../../tools/guest/guest.js';
import { startVcenter } from './support/vcenter.js';

/** Runs the guest on pvscsi, with the simulator's disk as its own, so that its writes land in the top layer. */
async function powerOn(vm, at) {
  const [disk] = vm.disks;
  const live = {
    ...disk.content.writer(),
    extents: async function* (range) {
      yield range;
    },
    read: async (buffer, offset) => buffer.set(disk.content.read(offset, buffer.length)),
    write: async (data, offset) => disk.write(data, offset),
    zero: async ({ offset, length }) => disk.write(Buffer.alloc(length), offset),
  };
  const server = await serveNbd({
    exports: { '': { reader: live, writer: live } },
    listen: { socketPath: at('nbd') },
  });
  const qemu = spawn('qemu-system-x86_64', [
    ...['-nodefaults', '-display', 'none', '-device', 'VGA', '-nic', 'none', '-m', '1G', '-no-reboot'],
    ...[
      '-serial',
      `file:${at('serial.log')}`,
      '-monitor',
      'stdio',
      '-device',
      'pvscsi',
      '-device',
      'scsi-hd,drive=disk',
    ],
    ...['-drive', `if=none,id=disk,format=raw,file=nbd+unix:///?socket=${at('nbd')}`],
  ]);
  onTestFinished(() => qemu.kill('SIGKILL') && server.close());
  vm.onShutdown = async () => {
    qemu.stdin.write('sendkey ctrl-alt-delete\n');
    await once(qemu, 'exit');
  };
}

test('the Debian guest goes warm from vSphere to a folder without VDDK, and boots', async () => {
  const [at, sim] = [scratch(), await startVcenter({ tls: selfSigned(), areasPerPage: 2000, lag: 0 })];
  const content = await closing(await openImage(debianGuest().raw), async (image) => {
    const disk = new MemoryDisk(image.sizeBytes);
    await copyDisk(image, disk.writer(), { zeroed: true });
    return disk;
  });
  const vm = sim.addVm('debian', [content], {
    isTracked: false,
    nics: [{ network: sim.network, mac: '00:50:56:9a:12:34' }],
  });
  const connection = { ...sim.connection, poll_interval_seconds: 0.2 };
  writeFileSync(
    at('old.json'),
    JSON.stringify({ provider: 'vsphere', connection, options: { automatically_enable_cbt: true } }),
  );
  const command = async (verb, ...flags) => {
    const { status, json, stderr } = await drover(verb, at('old.json'), at('out'), '--json', ...flags);
    expect(status, stderr).toBe(0);
    return json[0];
  };

  await powerOn(vm, at);
  const first = await command('sync');
  expect((await guestReport(at())).lines).toContain('vmtoolsd /usr/bin/vmtoolsd');
  const second = await command('sync');
  expect(second.disks).toMatchObject([{ tracked: true }]);
  expect(second.bytesWritten).toBeGreaterThan(0);
  expect(second.bytesRead).toBeLessThan(first.bytesRead / 10);

  const deployment = await command('cutover', '--start');
  stopWhenDone(deployment.folder);
  expect(deployment).toMatchObject({ pointInTime: false, started: true, morph: { warnings: [] } });
  expect([vm.power, vm.snapshots, vm.layers.size]).toEqual(['poweredOff', [], 1]);
  expect((await command('verify')).identical).toBe(true);
  expect((await guestReport(deployment.folder)).lines).toEqual(
    expect.arrayContaining([
      expect.stringMatching(/^root \/dev\/vda1 rw,/),
      'address ens192 192.0.2.10/24',
      'vmtoolsd absent',
    ]),
  );
  const read = [first, second].map(({ bytesRead }) => (bytesRead / MiB).toFixed(1));
  console.log(`Syncs read ${read.join(' and ')} MiB; downtime ${deployment.downtimeMs} ms`);
});
