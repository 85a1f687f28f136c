import { type FileHandle, readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';

/** Linux's locks on bytes of one open file. They end when it is closed, or with its process. */
export interface ByteLocks {
  /** Takes a shared lock where this host gives a way. */
  share(byte: number): void;
  /** Whether another open file has a lock on any byte from `first` to `last`. */
  isHeld(first: number, last?: number): Promise<boolean>;
}

/** Gives the type of lock that the call left in its argument, or nothing if the file system has no locks. */
type LockCall = (
  fd: number,
  command: number,
  type: number,
  first: number,
  last: number,
) => number | undefined;

const [testLock, setLock] = [36, 37];
const [shared, exclusive, unlocked] = [0, 1, 2];

function bind(): LockCall | undefined {
  if (!['x64', 'arm64'].includes(process.arch)) return undefined;
  const koffi: typeof import('koffi') = createRequire(import.meta.url)('koffi');
  const fcntl = koffi.load(null).func('int fcntl(int, int, void *)');
  return (fd, command, type, first, last) => {
    // A struct flock.
    const lock = Buffer.alloc(32);
    lock.writeInt16LE(type);
    lock.writeBigInt64LE(BigInt(first), 8);
    lock.writeBigInt64LE(BigInt(last - first + 1), 16);
    return fcntl(fd, command, lock) === 0 ? lock.readInt16LE() : undefined;
  };
}

let bound: { call: LockCall | undefined } | undefined;

function lockCall(): LockCall | undefined {
  try {
    bound ??= { call: bind() };
  } catch {
    bound = { call: undefined };
  }
  return bound.call;
}

const readIfPossible = (path: string): Promise<string> => readFile(path, 'utf8').catch(() => '');

/** The file as `/proc/locks` names it. That goes by the mount's device, which on btrfs is not the file's. */
async function nameInListing(handle: FileHandle): Promise<string> {
  const [, mount] = /^mnt_id:\s*(\d+)/m.exec(await readIfPossible(`/proc/self/fdinfo/${handle.fd}`)) ?? [];
  const mounts = await readIfPossible('/proc/self/mountinfo');
  const [, ...device] = new RegExp(`^${mount} \\d+ (\\d+):(\\d+)`, 'm').exec(mounts) ?? [];
  const { ino } = await handle.stat({ bigint: true });
  return [...device.map((part) => Number(part).toString(16).padStart(2, '0')), ino].join(':');
}

/** Sees the locks of this host's processes, and can take none. */
export function listedLocks(handle: FileHandle): ByteLocks {
  const list = async (): Promise<{ from: number; to: number }[]> => {
    const lines = (await readIfPossible('/proc/locks')).matchAll(
      /^\d+: (?:OFDLCK|POSIX) .* (\S+) (\d+) (\w+)$/gm,
    );
    const name = await nameInListing(handle);
    return [...lines]
      .filter(([, file]) => file === name)
      .map(([, , from, to]) => ({ from: Number(from), to: to === 'EOF' ? Infinity : Number(to) }));
  };
  let held: ReturnType<typeof list> | undefined;
  return {
    share: () => undefined,
    async isHeld(first, last = first) {
      held ??= list();
      return (await held).some(({ from, to }) => from <= last && to >= first);
    },
  };
}

/** Without the optional `koffi` package, locks are seen but not taken. Off Linux there are none. */
export function byteLocks(handle: FileHandle): ByteLocks {
  if (process.platform !== 'linux') return { share: () => undefined, isHeld: async () => false };
  const call = lockCall();
  if (!call) return listedLocks(handle);
  return {
    share: (byte) => void call(handle.fd, setLock, shared, byte, byte),
    isHeld: async (first, last = first) =>
      (call(handle.fd, testLock, exclusive, first, last) ?? unlocked) !== unlocked,
  };
}
