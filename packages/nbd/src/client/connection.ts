import { type ByteRange, DroverError } from '@drover/core';
import { dropWhenSilent, toDroverError } from '@drover/core/toolkit';
import { chunk, chunkDone, chunkErrorBit, command, errno, magic, maxPayloadBytes } from '../protocol.js';
import { type Negotiated, protocolError } from './handshake.js';

/** One command. `data` is what a write sends, or what a read fills. */
export interface Request extends ByteRange {
  type: number;
  data?: Uint8Array;
}

/** The descriptors of a block status reply, by context id. */
export type Statuses = Map<number, Buffer>;

interface Pending extends Request {
  /** The parts of a read that have arrived. */
  filled: ByteRange[];
  statuses: Statuses;
  error?: DroverError;
  resolve(statuses: Statuses): void;
  reject(error: unknown): void;
}

const commandNames = new Map(Object.entries(command).map(([name, code]) => [code as number, name]));
const errorNames = new Map(Object.entries(errno).map(([name, code]) => [code as number, name]));
const maxErrorBytes = 8192;
/** The protocol cannot cancel a command, so a cancelled one gets this long to finish before the connection goes. */
const graceMs = 5000;

function isCovered({ filled, offset, length }: Pending): boolean {
  let end = offset;
  for (const part of filled.sort((a, b) => a.offset - b.offset)) {
    if (part.offset !== end) return false;
    end += part.length;
  }
  return end === offset + length;
}

/** One socket with many commands in flight. Once it has failed, every command fails. */
export class Connection {
  /** What the commands in flight carry or ask for. */
  loadBytes = 0;
  private readonly pending = new Map<number, Pending>();
  private lastCookie = 0;
  private failure: DroverError | undefined;

  constructor(
    readonly link: Negotiated,
    private readonly peer: string,
    silenceTimeoutMs: number,
  ) {
    dropWhenSilent(link.socket, {
      peer,
      timeoutMs: silenceTimeoutMs,
      isWaiting: () => this.pending.size > 0,
    });
    this.receive().catch((error: unknown) => this.fail(toDroverError(error)));
  }

  async send(request: Request, signal?: AbortSignal): Promise<Statuses> {
    signal?.throwIfAborted();
    if (this.failure) throw this.failure;
    const cookie = ++this.lastCookie;
    const load = request.data?.length ?? 0;
    let timer: NodeJS.Timeout | undefined;
    const giveUp = (): void => {
      timer = setTimeout(() => this.fail(new DroverError('ABORTED', 'Cancelled.')), graceMs);
    };
    signal?.addEventListener('abort', giveUp);
    this.loadBytes += load;
    try {
      return await new Promise((resolve, reject) => {
        this.pending.set(cookie, { ...request, filled: [], statuses: new Map(), resolve, reject });
        this.write(cookie, request);
      });
    } finally {
      this.loadBytes -= load;
      signal?.removeEventListener('abort', giveUp);
      clearTimeout(timer);
    }
  }

  close(): void {
    if (this.failure) return;
    const closed = new DroverError(
      'INVALID_INPUT',
      `The connection to ${this.peer} was closed. Open it again.`,
    );
    if (this.pending.size > 0) {
      this.fail(closed);
      return;
    }
    this.failure = closed;
    this.write(0, { type: command.disconnect, offset: 0, length: 0 });
    const { socket } = this.link;
    socket.end(() => socket.destroy());
  }

  private write(cookie: number, { type, offset, length, data }: Request): void {
    const { socket } = this.link;
    const header = Buffer.alloc(28);
    header.writeUInt32BE(magic.request);
    header.writeUInt16BE(type, 6);
    header.writeUIntBE(cookie, 10, 6);
    header.writeBigUInt64BE(BigInt(offset), 16);
    header.writeUInt32BE(length, 24);
    socket.write(header);
    if (type === command.write && data) socket.write(data);
  }

  private fail(error: DroverError): void {
    this.failure ??= error;
    this.link.socket.destroy();
    for (const { reject } of this.pending.values()) reject(this.failure);
    this.pending.clear();
  }

  private async receive(): Promise<never> {
    const { reader } = this.link;
    for (;;) {
      const header = await reader.read(16);
      const cookie = Number(header.readBigUInt64BE(8));
      const request = this.pending.get(cookie);
      const kind = header.readUInt32BE();
      if (!request || (kind !== magic.simpleReply && kind !== magic.structuredReply))
        throw protocolError(this.peer, 'it sent a reply that answers no request');
      if (kind === magic.structuredReply) {
        await this.receiveChunk(request, header.readUInt16BE(6), (await reader.read(4)).readUInt32BE());
        if (!(header.readUInt16BE(4) & chunkDone)) continue;
      } else if (header.readUInt32BE(4) !== 0)
        request.error = this.errorOf(request, header.readUInt32BE(4), '');
      else if (request.type === command.read)
        await reader.fill(this.claim(request, request), () => !this.failure);
      // A reply with a gap would leave the buffer's old bytes to pass for the disk's.
      if (request.type === command.read && !request.error && !isCovered(request))
        throw protocolError(this.peer, 'its reply to a read has gaps or overlaps');
      this.pending.delete(cookie);
      if (request.error) request.reject(request.error);
      else request.resolve(request.statuses);
    }
  }

  private async receiveChunk(request: Pending, type: number, length: number): Promise<void> {
    const { reader } = this.link;
    if (type === chunk.data && length > 8) {
      const offset = Number((await reader.read(8)).readBigUInt64BE());
      await reader.fill(this.claim(request, { offset, length: length - 8 }), () => !this.failure);
    } else if (type === chunk.hole && length === 12) {
      const hole = await reader.read(length);
      this.claim(request, { offset: Number(hole.readBigUInt64BE()), length: hole.readUInt32BE(8) }).fill(0);
    } else if (type === chunk.blockStatus && length % 8 === 4 && length > 4 && length <= maxPayloadBytes) {
      const status = await reader.read(length);
      if (![...this.link.contexts.values()].includes(status.readUInt32BE()))
        throw protocolError(this.peer, 'it sent the status of a context that it had not granted');
      request.statuses.set(status.readUInt32BE(), status.subarray(4));
    } else if (type & chunkErrorBit && length >= 6 && length <= maxErrorBytes) {
      const body = await reader.read(length);
      request.error ??= this.errorOf(
        request,
        body.readUInt32BE(),
        body.toString('utf8', 6, 6 + body.readUInt16BE(4)),
      );
    } else if (type !== chunk.none || length !== 0)
      throw protocolError(this.peer, `it sent a chunk of type ${type} with ${length} bytes`);
  }

  /** The part of a read's buffer that a chunk is for. */
  private claim(request: Pending, { offset, length }: ByteRange): Uint8Array {
    if (this.failure) throw this.failure;
    const start = offset - request.offset;
    const isInside = length > 0 && start >= 0 && start + length <= request.length;
    if (
      request.type !== command.read ||
      !request.data ||
      !isInside ||
      request.filled.length >= request.length
    )
      throw protocolError(this.peer, 'it sent data that was not asked for');
    request.filled.push({ offset, length });
    return request.data.subarray(start, start + length);
  }

  private errorOf({ type, offset, length }: Request, code: number, said: string): DroverError {
    const what = `${this.peer} failed a ${commandNames.get(type)} of ${length} bytes at ${offset}`;
    const message = `${what}: ${errorNames.get(code) ?? code}${said && ` (${said})`}.`;
    if (code === errno.ENOSPC)
      return new DroverError('NO_SPACE', `${message} Free some space and run it again.`);
    const retryable = code === errno.ESHUTDOWN || code === errno.ENOMEM;
    return new DroverError('PLATFORM_FAILED', `${message} Look at its log and its storage.`, { retryable });
  }
}
