// Usage: npm run bench [-- copy|memory|sparse|migrate ...]. Run it on an otherwise idle machine.
import { execFileSync } from 'node:child_process';
import { closeSync, ftruncateSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { debianGuest } from '../guest/guest.js';
import { noise } from '../samples/tiny-vm.js';
import { type Contender, median, pairedRuns, type Sample } from './measure.js';

const [MiB, GiB] = [2 ** 20, 2 ** 30];
const drover = [
  process.execPath,
  fileURLToPath(new URL('../../packages/cli/bin/drover.js', import.meta.url)),
];
const guest = debianGuest();
const work = mkdtempSync(join(dirname(guest.raw), 'bench-'));
const output = join(work, 'output');
const result = join(output, 'disk.raw');

const qemuImg = (...args: string[]): unknown => execFileSync('qemu-img', args);
const toStream = (raw: string, vmdk: string): unknown =>
  qemuImg('convert', '-f', 'raw', '-O', 'vmdk', '-o', 'subformat=streamOptimized', raw, vmdk);

/** With `--state`, so that digests are computed and stored. */
const copy = (image: string, original: string): Contender => ({
  command: [...drover, 'copy', image, result, '--state', join(output, 'state')],
  check: () => qemuImg('compare', '-f', 'raw', '-F', 'raw', original, result),
});

function report(title: string, samples: [Sample, Sample][], target: string): void {
  const ratios = samples.map(([ours, peer]) => ours.seconds / peer.seconds);
  const side = (index: 0 | 1): string =>
    `${median(samples.map((pair) => pair[index].seconds)).toFixed(2)} s, ${Math.round(Math.max(...samples.map((pair) => pair[index].peakMiB)))} MiB`;
  const spread = `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)} in ${ratios.length} pairs`;
  console.log(
    `${title}\n  ${side(0)} against ${side(1)}: ${median(ratios).toFixed(2)}× (${spread}). Target: ${target}.`,
  );
}

function sparseFile(name: string, sizeBytes: number, fill: (fd: number) => void): string {
  const fd = openSync(join(work, name), 'w');
  ftruncateSync(fd, sizeBytes);
  fill(fd);
  closeSync(fd);
  return join(work, name);
}

/** The guest's disk ten times over, data and all. */
function tenfoldDisk(): string {
  const [source, chunk, zeroes] = [openSync(guest.raw, 'r'), Buffer.alloc(MiB), Buffer.alloc(MiB)];
  const path = sparseFile('tenfold.raw', 40 * GiB, (fd) => {
    for (let offset = 0; offset < 4 * GiB; offset += MiB) {
      readSync(source, chunk, 0, MiB, offset);
      for (let repeat = 0; repeat < 10 && !chunk.equals(zeroes); repeat++)
        writeSync(fd, chunk, 0, MiB, repeat * 4 * GiB + offset);
    }
  });
  closeSync(source);
  return path;
}

/** 1 GiB of half-compressible data in 64 pieces, spread evenly. */
function spreadDisk(name: string, sizeBytes: number): string {
  return sparseFile(name, sizeBytes, (fd) => {
    for (let piece = 0; piece < 64; piece++)
      writeSync(fd, noise(piece, 8 * MiB).toString('hex'), (piece * sizeBytes) / 64);
  });
}

const benchmarks: Record<string, () => void> = {
  copy() {
    const peer = {
      command: ['qemu-img', 'convert', '-m', '16', '-W', '-f', 'vmdk', '-O', 'raw', guest.vmdk, result],
    };
    report(
      'VMDK to raw, against qemu-img convert -m 16 -W',
      pairedRuns([copy(guest.vmdk, guest.raw), peer], { output, pairs: 11 }),
      '0.6×, 256 MiB',
    );
  },

  memory() {
    const [raw, vmdk] = [tenfoldDisk(), join(work, 'tenfold.vmdk')];
    toStream(raw, vmdk);
    const samples = pairedRuns([copy(vmdk, raw), copy(guest.vmdk, guest.raw)], {
      output,
      pairs: 3,
      warmUps: 0,
    });
    report('Ten times the disk and its data, against the guest', samples, 'no more memory');
    for (const path of [raw, vmdk]) rmSync(path);
  },

  sparse() {
    const raws = [spreadDisk('huge.raw', 2048 * GiB), spreadDisk('full.raw', GiB)] as const;
    const converters: Record<string, (raw: string, image: string) => unknown> = {
      raw: () => undefined,
      qcow2: (raw, image) => qemuImg('convert', '-f', 'raw', '-O', 'qcow2', raw, image),
      vmdk: toStream,
    };
    for (const [format, convert] of Object.entries(converters)) {
      const contender = (raw: string): Contender => {
        convert(raw, raw.replace(/raw$/, format));
        return copy(raw.replace(/raw$/, format), raw);
      };
      const samples = pairedRuns([contender(raws[0]), contender(raws[1])], { output, pairs: 5 });
      report(`1 GiB in a ${format} disk of 2 TiB, against the same data alone`, samples, 'about 1×');
    }
  },

  migrate() {
    const ours = { command: [...drover, 'migrate', guest.ova, output, '--target-option', 'accelerator=tcg'] };
    const emulated = ['env', 'LIBGUESTFS_BACKEND=direct', 'LIBGUESTFS_BACKEND_SETTINGS=force_tcg'];
    const peer = {
      command: [
        ...emulated,
        'virt-v2v',
        '-i',
        'ova',
        guest.ova,
        '-o',
        'local',
        '-os',
        output,
        '-of',
        'qcow2',
      ],
    };
    report(
      'The whole migration under emulation, against virt-v2v',
      pairedRuns([ours, peer], { output, pairs: 3 }),
      '0.5×',
    );
  },
};

try {
  console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`);
  const chosen = process.argv.slice(2);
  for (const name of chosen.length > 0 ? chosen : Object.keys(benchmarks)) {
    const run = benchmarks[name];
    if (!run)
      throw new Error(`There is no benchmark "${name}". Choose from: ${Object.keys(benchmarks).join(', ')}.`);
    run();
  }
} finally {
  rmSync(work, { recursive: true, force: true });
}
