import { readFile, realpath, stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { type ByteRange, type DiskReader, type DiskWriter, DroverError } from '@drover/core';
import { checkRange, findDisk, isSerialLocator, splitAtBlocks, toDroverError } from '@drover/core/toolkit';
import { openImage, openImageWriter } from '@drover/formats';
import type { DiskFacts, Input } from '../wire/messages.js';
import { type Claim, claimDevice, claimFile, whenFree } from './claims.js';
import { localShell } from './local-shell.js';
import { NumberedWriter } from './numbered-writer.js';

interface Opened {
  path: string;
  reader?: DiskReader;
  writer?: NumberedWriter;
  claim?: Claim | undefined;
}

const minPunchBytes = 1024 * 1024;

/** The addon is built for one kind of processor, and a worker may have another. */
function hasSparseCalls(): boolean {
  try {
    return Boolean(createRequire(import.meta.url)('koffi'));
  } catch {
    return false;
  }
}

function zeroingByCommand(writer: DiskWriter, path: string): DiskWriter {
  const zero = async (range: ByteRange): Promise<void> => {
    checkRange(path, range, writer.sizeBytes);
    const [head, body, tail] = splitAtBlocks(range, 4096);
    const command = ['fallocate', '-p', '-o', String(body.offset), '-l', String(body.length), path];
    const isPunched = body.length >= minPunchBytes && (await localShell.run(command)).exitCode === 0;
    for (const part of isPunched ? [head, tail] : [range]) await writer.zero(part);
  };
  return { ...writer, zero };
}

async function locate(disk: string): Promise<string> {
  const found = isSerialLocator(disk) ? await findDisk(localShell, disk) : disk;
  if (found === undefined)
    throw new DroverError('NOT_FOUND', `No disk has that ${disk}. Check that it is attached.`);
  return realpath(found).catch((error: unknown) => Promise.reject(toDroverError(error, `Opening ${disk}`)));
}

/** The disks that the controller has open, by handle. */
export class OpenDisks {
  private readonly disks = new Map<number, Opened>();
  private lastHandle = 0;

  async open({ disk, mode }: Input<'open'>): Promise<DiskFacts & { handle: number }> {
    const path = await locate(disk);
    const found = await stat(path, { bigint: true });
    const isDevice = found.isBlockDevice();
    const siblings = [...this.disks.values()].filter((each) => each.path === path);
    const opened: Opened = { path };
    try {
      if (mode === 'read') {
        if (isDevice && siblings.length === 0) opened.claim = await claimDevice(path);
        opened.reader = await openImage(path, { format: 'raw' });
      } else {
        // A writer claims a device by itself, and so for our readers as well.
        if (isDevice) for (const { claim } of siblings) await claim?.close();
        else opened.claim = await claimFile(path, found);
        const writer = await whenFree(path, () => openImageWriter(path, { format: 'raw' }));
        opened.writer = new NumberedWriter(hasSparseCalls() ? writer : zeroingByCommand(writer, path));
      }
    } catch (error) {
      await opened.claim?.close();
      throw error;
    }
    const handle = ++this.lastHandle;
    this.disks.set(handle, opened);
    // After a reboot, a device's name may be another disk's.
    const boot = isDevice ? await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(() => '') : '';
    const identity = isSerialLocator(disk) ? disk : isDevice ? `${boot} ${found.rdev}` : String(found.ino);
    return { handle, identity, sizeBytes: (opened.reader ?? opened.writer)?.sizeBytes ?? 0 };
  }

  get<Side extends 'reader' | 'writer'>(handle: number, side: Side): NonNullable<Opened[Side]> {
    const found = this.disks.get(handle)?.[side];
    if (found) return found;
    throw new DroverError('INVALID_INPUT', 'That disk was closed. Open it again.');
  }

  async close(handle: number): Promise<void> {
    const opened = this.disks.get(handle);
    this.disks.delete(handle);
    await (opened?.reader ?? opened?.writer)?.close();
    await opened?.claim?.close();
  }
}
