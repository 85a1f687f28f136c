import { execFileSync } from 'node:child_process';
import { closeSync, ftruncateSync, mkdtempSync, openSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { debianGuest } from '../guest/guest.js';

export type Benchmarks = Record<string, () => Promise<void>>;

export const [MiB, GiB] = [2 ** 20, 2 ** 30];
export const drover = [
  process.execPath,
  fileURLToPath(new URL('../../packages/cli/bin/drover.js', import.meta.url)),
];
export const guest = debianGuest();
export const work = mkdtempSync(join(dirname(guest.raw), 'bench-'));
export const output = join(work, 'output');
export const result = join(output, 'disk.raw');

export const qemuImg = (...args: string[]): unknown => execFileSync('qemu-img', args);
export const same =
  (original: string, copy: string = result) =>
  (): unknown =>
    qemuImg('compare', '-U', '-f', 'raw', '-F', 'raw', original, copy);

export function sparseFile(name: string, sizeBytes: number, fill: (fd: number) => void): string {
  const fd = openSync(join(work, name), 'w');
  ftruncateSync(fd, sizeBytes);
  fill(fd);
  closeSync(fd);
  return join(work, name);
}
