import { spawn } from 'node:child_process';
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { identifyProcess, isProcessAlive } from '@drover/core/toolkit';
import { expect, onTestFinished, vi } from 'vitest';
import { scratch } from './files.js';

/** Ends the QEMU that Drover started in a machine's folder when the test does, and gives its process id. */
export function stopWhenDone(folder) {
  const pid = Number(readFileSync(join(folder, 'qemu.pid'), 'utf8'));
  const started = identifyProcess(pid);
  onTestFinished(async () => void ((await isProcessAlive(await started)) && process.kill(pid, 'SIGKILL')));
  return pid;
}

export function serialLog(folder, until: RegExp) {
  const path = join(folder, 'serial.log');
  const read = () => {
    const log = existsSync(path) ? readFileSync(path, 'latin1').replaceAll('\r', '') : '';
    expect(log).toMatch(until);
    return log;
  };
  return vi.waitFor(read, { timeout: 8 * 60_000, interval: 500 });
}

/** The lines of tools/guest/report.sh, once the guest has finished or has dropped to a rescue shell. */
export async function guestReport(folder) {
  const log = await serialLog(
    folder,
    /report end|\(initramfs\)|ALERT!|emergency mode|dracut-initqueue.*timeout/,
  );
  return { log, lines: [...log.matchAll(/^report (.*)/gm)].map(([, line]) => line) };
}

/**
 * Boots disks without changing them: on pvscsi, as vSphere has, or on virtio. A NIC, which has no way out, comes
 * with a `mac`. A `passphrase` is typed when the guest asks.
 */
export function boot(paths, folder, { bus, mac, passphrase, bootDisk = 0 }) {
  const drives = [paths].flat().flatMap((path, index) => {
    const format = path.endsWith('.qcow2') ? 'qcow2' : 'raw';
    const device = bus === 'pvscsi' ? `scsi-hd,scsi-id=${index}` : 'virtio-blk-pci';
    return [
      ...['-drive', `if=none,id=disk${index},format=${format},snapshot=on,file=${path}`],
      ...['-device', `${device},drive=disk${index},bootindex=${index === bootDisk ? 1 : index + 2}`],
    ];
  });
  const nic = [
    '-netdev',
    'user,id=lan,restrict=on',
    '-device',
    `virtio-net-pci,netdev=lan,romfile=,mac=${mac}`,
  ];
  const child = spawn('qemu-system-x86_64', [
    ...['-nodefaults', '-display', 'none', '-device', 'VGA', '-nic', 'none', '-m', '1G', '-serial', 'stdio'],
    ...(bus === 'pvscsi' ? ['-device', 'pvscsi'] : []),
    ...drives,
    ...(mac ? nic : []),
  ]);
  let unanswered = '';
  child.stdout.on('data', (data) => {
    appendFileSync(join(folder, 'serial.log'), data);
    unanswered += data;
    if (!/Please unlock disk \S+: /.test(unanswered)) return;
    unanswered = '';
    setTimeout(() => child.stdin.write(`${passphrase}\n`), 2000);
  });
  const stop = () => void child.kill('SIGKILL');
  onTestFinished(stop);
  return stop;
}

/** Boots as {@link boot} does, until {@link guestReport} has its answer. */
export function bootAndReport(paths, options) {
  const folder = scratch()();
  const stop = boot(paths, folder, options);
  return guestReport(folder).finally(stop);
}
