import type { ByteRange, DiskReader } from '@drover/core';
import { createMutex, digestBlocks, toDroverError } from '@drover/core/toolkit';
import { Arena } from '../wire/arena.js';
import { bitsOf, ChunkCodec } from '../wire/chunks.js';
import { damaged, type Lane } from '../wire/lane.js';
import {
  type Input,
  type Operation,
  type Output,
  type Reply,
  type Request,
  windowBytes,
} from '../wire/messages.js';
import { localShell } from './local-shell.js';
import { OpenDisks } from './open-disks.js';

interface Answer<O extends Operation> {
  output: Output<O>;
  payload?: Uint8Array[];
}

/** What a request has besides its input. */
interface Call {
  /** Gives memory that is lent until the reply has left. */
  borrow(length: number): Buffer;
  /** Resolves to the request's payload, decoded and checked. */
  payload(): Promise<Uint8Array>;
}

type Handlers = { [O in Exclude<Operation, 'start'>]: (input: Input<O>, call: Call) => Promise<Answer<O>> };

const maxExtents = 8192;
const done = (): { output: Record<never, never> } => ({ output: {} });
const at = (position: number): { output: { position: number } } => ({ output: { position } });

export function failureReply(id: number, error: unknown): Reply {
  const { code, message, retryable } = toDroverError(error);
  return { id, error: { code, message, retryable } };
}

async function listExtents(reader: DiskReader, { offset, length }: ByteRange): Promise<Output<'extents'>> {
  const ranges: [number, number][] = [];
  for await (const found of reader.extents({ offset, length })) {
    if (ranges.length === maxExtents) return { ranges, end: found.offset };
    ranges.push([found.offset, found.length]);
  }
  return { ranges, end: offset + length };
}

/** Carries out the requests of all lanes. */
export class Service {
  private readonly disks = new OpenDisks();
  private readonly arena = new Arena(windowBytes);
  private readonly codec: ChunkCodec;
  private readonly opening = createMutex();

  constructor(chunkKey: Uint8Array) {
    this.codec = new ChunkCodec(chunkKey);
  }

  /** Rejects when the lane ends. It never stops reading, since the controller limits what is in flight. */
  async serve(lane: Lane<Request, Reply>): Promise<never> {
    for (;;) {
      const { message, payloadBytes } = await lane.receive();
      const lent: Buffer[] = [];
      const borrow = (length: number): Buffer => {
        const memory = this.arena.take(length) ?? Buffer.allocUnsafe(length);
        lent.push(memory);
        return memory;
      };
      const payload = await this.receivePayload(lane, message, payloadBytes, borrow);
      const giveBack = (): void => {
        for (const memory of lent) this.arena.giveBack(memory);
      };
      const { id } = message;
      const startedAt = performance.now();
      this.handle(message as Request<keyof Handlers>, { borrow, payload }).then(
        ({ output, payload }) =>
          lane.send({ id, output, serviceMs: Math.round(performance.now() - startedAt) }, payload, giveBack),
        (error: unknown) => lane.send(failureReply(id, error), [], giveBack),
      );
    }
  }

  private async receivePayload(
    { reader }: Lane<Request, Reply>,
    { operation, input }: Request,
    payloadBytes: number,
    borrow: Call['borrow'],
  ): Promise<Call['payload']> {
    if (operation !== 'write') {
      const bytes = await reader.read(payloadBytes);
      return async () => bytes;
    }
    const { offset, length, ...packing } = input as Input<'write'>;
    const data = borrow(length);
    const isIntact = await this.codec.receive({ reader, payloadBytes }, { data, offset }, packing);
    return async () => ((await isIntact()) ? data : Promise.reject(damaged('the controller')));
  }

  private async handle<O extends keyof Handlers>(
    { operation, input }: Request<O>,
    call: Call,
  ): Promise<Answer<O>> {
    return this.handlers[operation](input, call);
  }

  private async readChunk({ handle, offset, length }: Input<'extents'>, call: Call): Promise<Buffer> {
    const data = call.borrow(length);
    await this.disks.get(handle, 'reader').read(data, offset);
    return data;
  }

  private readonly handlers: Handlers = {
    open: async (input) => ({ output: await this.opening(() => this.disks.open(input)) }),
    close: ({ handle }) => this.disks.close(handle).then(done),
    extents: async (input) => ({ output: await listExtents(this.disks.get(input.handle, 'reader'), input) }),
    read: async (input, call) => {
      const chunk = { data: await this.readChunk(input, call), offset: input.offset };
      const { packing, payload } = await this.codec.pack(chunk, input.compress);
      return { output: packing, payload };
    },
    digests: async (input, call) => {
      const digests = digestBlocks(Buffer.from(input.key, 'base64'), await this.readChunk(input, call));
      const zeroes = bitsOf(digests.map((digest) => digest === 'zero'));
      return { output: { zeroes }, payload: [Buffer.concat(digests.filter((digest) => digest !== 'zero'))] };
    },
    write: async ({ handle, offset }, call) => {
      const data = await call.payload();
      return this.disks.get(handle, 'writer').write(data, offset).then(at);
    },
    zero: ({ handle, offset, length }) => this.disks.get(handle, 'writer').zero({ offset, length }).then(at),
    flush: ({ handle }) => this.disks.get(handle, 'writer').flush().then(at),
    run: async ({ command, timeoutMs }, call) => {
      const { exitCode, stdout, stderr } = await localShell.run(command, {
        stdin: await call.payload(),
        timeoutMs,
      });
      return { output: { exitCode, stderr: Buffer.from(stderr).toString() }, payload: [stdout] };
    },
  };
}
