import { createRequire } from 'node:module';
import { constants } from 'node:os';
import type { ByteRange } from '@drover/core';

/** The system calls for sparse files and direct I/O, which Node does not offer. */
export interface SparseCalls {
  /** The first data at or after `offset`; `none` if only a hole follows; `undefined` if there is no telling. */
  nextData(fd: number, offset: number): ByteRange | 'none' | undefined;
  /** Makes a range read as zero without writing it, and says whether that worked. */
  deallocate(fd: number, range: ByteRange): Promise<boolean>;
  /** Asks for huge pages, from which direct writes take a few large transfers instead of hundreds of small ones. */
  makeContiguous(memory: SharedArrayBuffer): Promise<void>;
}

const [seekData, seekHole] = process.platform === 'darwin' ? [4, 3] : [3, 4];
const [keepSize, punchHole, zeroRange] = [0x01, 0x02, 0x10];

const [hugePagesLater, hugePagesNow] = [14, 25];

const unavailable: SparseCalls = {
  nextData: () => undefined,
  deallocate: async () => false,
  makeContiguous: async () => undefined,
};

function bind(): SparseCalls {
  if (!['linux', 'darwin'].includes(process.platform) || !process.arch.endsWith('64')) return unavailable;
  const koffi: typeof import('koffi') = createRequire(import.meta.url)('koffi');
  const libc = koffi.load(null);
  const lseek = libc.func('int64_t lseek(int, int64_t, int)');
  const fallocate =
    process.platform === 'linux' ? libc.func('int fallocate(int, int, int64_t, int64_t)') : undefined;
  const allocate = (fd: number, mode: number, { offset, length }: ByteRange): Promise<boolean> =>
    new Promise((resolve) => {
      if (!fallocate) resolve(false);
      else
        fallocate.async(fd, mode, offset, length, (error: unknown, result: number) =>
          resolve(!error && result === 0),
        );
    });
  const madvise = libc.func('int madvise(void *, size_t, int)');
  return {
    async makeContiguous(memory) {
      const bytes = Buffer.from(memory);
      for (const advice of [hugePagesLater, hugePagesNow])
        await new Promise((resolve) => madvise.async(bytes, bytes.length, advice, resolve));
    },
    nextData(fd, from) {
      const offset = Number(lseek(fd, from, seekData));
      if (offset < 0) return koffi.errno() === constants.errno.ENXIO ? 'none' : undefined;
      const end = Number(lseek(fd, offset, seekHole));
      return end > offset ? { offset, length: end - offset } : undefined;
    },
    deallocate: async (fd, range) =>
      (await allocate(fd, keepSize | punchHole, range)) || allocate(fd, keepSize | zeroRange, range),
  };
}

let bound: SparseCalls | undefined;

/** Loaded on first use. Without the optional `koffi` package, holes are read and written like data. */
export function sparseCalls(): SparseCalls {
  try {
    bound ??= bind();
  } catch {
    bound = unavailable;
  }
  return bound;
}
