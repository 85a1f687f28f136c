import { createHash } from 'node:crypto';
import { DroverError } from '@drover/core';
import { abortable, createMutex, findDisk, isSerialLocator, splitAtBlocks } from '@drover/core/toolkit';
import { diskInUse } from '../agent/claims.js';
import type { Meter, Session, SessionDisk } from '../client/session.js';
import type { RemoteProcess } from '../ssh/remote-process.js';
import { connectionFailed, type SshConnection } from '../ssh/ssh-connection.js';
import type { SshShell } from '../ssh/ssh-shell.js';
import { damaged } from '../wire/lane.js';
import type { Mode } from '../wire/messages.js';
import { busyStatus, damagedStatus, diskScript } from './disk-script.js';

const maxLineBytes = 256;
const exitTimeoutMs = 30_000;

const checkOf = (data: Uint8Array): string => createHash('sha256').update(data).digest('hex');

/** Requests go out at once, and their replies are read in the same order. */
class ScriptedDisk {
  private readonly inTurn = createMutex();

  constructor(
    private readonly child: RemoteProcess,
    private readonly path: string,
    private readonly peer: string,
    private readonly meter: Meter,
  ) {}

  /** Resolves to the words after `ok`, and to the data that follows them. */
  ask(request: string, data?: Uint8Array, replyBytes = 0): Promise<{ words: string[]; data: Buffer }> {
    const { channel, output } = this.child;
    if (request) channel.write(`${request}\n`);
    if (data) channel.write(data);
    return this.inTurn(async () => {
      try {
        let line = '';
        while (!line.endsWith('\n') && line.length < maxLineBytes) line += await output.read(1);
        this.meter.bytes += request.length + (data?.length ?? 0) + line.length + replyBytes;
        if (line.startsWith('ok'))
          return { words: line.trim().split(' ').slice(1), data: await output.read(replyBytes) };
        this.child.channel.eof();
      } catch {
        // Its exit status tells why.
      }
      throw await this.explainExit();
    });
  }

  async close(): Promise<void> {
    this.child.channel.eof();
    await abortable(this.child.exitCode, AbortSignal.timeout(exitTimeoutMs)).finally(() => this.child.kill());
  }

  private async explainExit(): Promise<DroverError> {
    const { peer, child } = this;
    const status = await child.exitCode;
    const reason = `On ${peer}: ${child.complaint.trim()}.`;
    if (status === damagedStatus) return damaged(peer);
    if (status === busyStatus) return diskInUse(this.path);
    if (status > 128) return connectionFailed(`The shell that served ${this.path} on ${peer} was killed.`);
    if (/No space left|quota exceeded/.test(reason))
      return new DroverError('NO_SPACE', `${reason} Free some space and run it again.`);
    return new DroverError(
      'IO_FAILED',
      `${reason} Check the disk, and that the host has GNU coreutils and util-linux.`,
    );
  }
}

async function openDisk(
  shell: SshShell,
  peer: string,
  disk: string,
  mode: Mode,
  meter: Meter,
): Promise<SessionDisk> {
  const path = await findDisk(shell, disk);
  if (path === undefined) throw new DroverError('NOT_FOUND', `${peer} has no ${disk}. Check the name.`);
  const script = new ScriptedDisk(
    await shell.start(['sh', '-ec', diskScript, 'sh', path, mode]),
    path,
    peer,
    meter,
  );
  const [size, identity = ''] = (await script.ask('')).words;
  // The script works in the order that it is asked.
  let requests = 0;
  const numbered = (request: Promise<unknown>): Promise<number> => {
    const position = ++requests;
    return request.then(() => position);
  };
  return {
    sizeBytes: Number(size),
    identity: isSerialLocator(disk) ? disk : identity,
    extents: async (range) => ({ ranges: [range], end: range.offset + range.length }),
    async read(buffer, offset, isWanted) {
      const { words, data } = await script.ask(`read ${offset} ${buffer.length}`, undefined, buffer.length);
      if (checkOf(data) !== words[0]) throw damaged(peer);
      if (isWanted()) buffer.set(data);
    },
    write: (data, offset) => numbered(script.ask(`write ${offset} ${data.length} ${checkOf(data)}`, data)),
    zero(range) {
      const parts = splitAtBlocks(range, 4096).filter(({ length }) => length > 0);
      return numbered(Promise.all(parts.map(({ offset, length }) => script.ask(`zero ${offset} ${length}`))));
    },
    flush: () => numbered(script.ask('flush')),
    close: () => script.close(),
  };
}

/** For hosts where no agent runs. It knows no holes and no digests, and uses one connection. */
export function plainSession(shell: SshShell, connection: SshConnection): Session {
  return {
    shell,
    async open(disk, mode, meter) {
      // The shell would log in again, and `abandon` then end the wrong connection.
      if (!connection.isOpen) throw connectionFailed(`The connection to ${connection.name} was lost.`);
      return openDisk(shell, connection.name, disk, mode, meter);
    },
    close: async () => undefined,
    abandon: () => connection.close(),
  };
}
