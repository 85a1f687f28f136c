import type { BlockDigest } from '@drover/core';
import { blockBytes } from '@drover/core/toolkit';
import { type ChunkCodec, hasBit } from '../wire/chunks.js';
import { damaged } from '../wire/lane.js';
import type { Input, Mode, Operation } from '../wire/messages.js';
import type { Delivery, Ticket } from './compression-advisor.js';
import type { CallExtras, CallResult, Exchange } from './exchange.js';
import type { Meter, SessionDisk } from './session.js';

/** What the disks of one agent share. */
export interface AgentLink {
  exchange: Exchange;
  codec: ChunkCodec;
  peer: string;
  /** Call it for each chunk of data. */
  beginChunk(length: number): Ticket;
}

const digestBytes = 16;

async function withTicket<Result extends Omit<Delivery, 'dataBytes'>>(
  link: AgentLink,
  dataBytes: number,
  send: (compress: boolean) => Promise<Result>,
): Promise<Result> {
  const ticket = link.beginChunk(dataBytes);
  let result: Result | undefined;
  try {
    result = await send(ticket.compress);
    return result;
  } finally {
    ticket.finish(result && { ...result, dataBytes });
  }
}

function* splitDigests(payload: Buffer, zeroes: number, count: number): Generator<BlockDigest> {
  for (let [index, at] = [0, 0]; index < count; index++) {
    if (hasBit(zeroes, index)) yield 'zero';
    else {
      yield payload.subarray(at, at + digestBytes);
      at += digestBytes;
    }
  }
}

export async function openAgentDisk(
  link: AgentLink,
  disk: string,
  mode: Mode,
  meter: Meter,
): Promise<SessionDisk> {
  const { exchange, codec } = link;
  const call = async <O extends Operation>(
    operation: O,
    input: Input<O>,
    extras?: CallExtras<O>,
  ): Promise<CallResult<O>> => {
    const result = await exchange.call(operation, input, extras);
    meter.bytes += result.wireBytes;
    return result;
  };
  const { handle, ...facts } = (await call('open', { disk, mode })).output;
  return {
    ...facts,
    async extents(range) {
      const { ranges, end } = (await call('extents', { handle, ...range })).output;
      return { ranges: ranges.map(([offset, length]) => ({ offset, length })), end };
    },
    async read(data, offset, isWanted) {
      await withTicket(link, data.length, async (compress) => {
        const { length } = data;
        // After a failure, the same buffer is filled by the next session.
        const mayFill = (): boolean => isWanted() && !exchange.failure;
        let isIntact = async (): Promise<boolean> => false;
        const receive: CallExtras<'read'>['receive'] = async (packing, from) => {
          isIntact = await codec.receive(from, { data, offset }, packing, mayFill);
        };
        const result = await call(
          'read',
          { handle, offset, length, compress },
          { weightBytes: length, receive },
        );
        if (!(await isIntact()) || exchange.failure) throw exchange.fail(damaged(link.peer));
        return result;
      });
    },
    async digests(range, key) {
      const input = { handle, ...range, key: Buffer.from(key).toString('base64') };
      const { output, payload } = await call('digests', input, { weightBytes: range.length });
      return [...splitDigests(payload, output.zeroes, Math.ceil(range.length / blockBytes))];
    },
    async write(data, offset) {
      const { output } = await withTicket(link, data.length, async (compress) => {
        const { length } = data;
        const { packing, payload } = await codec.pack({ data, offset }, compress);
        return call('write', { handle, offset, length, ...packing }, { weightBytes: length, payload });
      });
      return output.position;
    },
    zero: async (range) => (await call('zero', { handle, ...range })).output.position,
    flush: async () => (await call('flush', { handle })).output.position,
    close: async () => void (await call('close', { handle })),
  };
}
