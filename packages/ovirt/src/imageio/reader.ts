import { type ByteRange, type CallOptions, type DiskReader, DroverError } from '@drover/core';
import { collect, confirmRange, HttpClient, hasStatus, rangeRequest, unlessRefused } from '@drover/core/http';
import { appendRange, asyncRanges, checkRange, within } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Engine } from '../api/engine.js';
import { ask, maxConnections, type Ticket } from './ticket.js';

const extentsSchema = z.array(
  z.object({ start: z.int(), length: z.int(), zero: z.boolean().optional(), dirty: z.boolean().optional() }),
);

export interface ReaderSetup {
  name: string;
  sizeBytes: number;
  /** The checkpoint that the transfer's dirty extents count from, if it has any. */
  since?: string | undefined;
  /** Ends the transfer. */
  finish(): Promise<void>;
}

function readExtents(text: string, context: 'zero' | 'dirty', { name, sizeBytes }: ReaderSetup): ByteRange[] {
  const ranges: ByteRange[] = [];
  let end = 0;
  for (const { start, length, zero, dirty } of extentsSchema.parse(JSON.parse(text))) {
    if (start !== end) break;
    end += length;
    // What is dirty and zero has changed as well.
    if (context === 'zero' ? zero !== true : dirty !== false) appendRange(ranges, { offset: start, length });
  }
  if (end === sizeBytes) return ranges;
  throw new DroverError('PLATFORM_FAILED', `imageio maps ${end} of the ${sizeBytes} bytes of ${name}.`);
}

export function imageReader(engine: Engine, ticket: Ticket, setup: ReaderSetup): DiskReader {
  const { name, sizeBytes, since } = setup;
  const http = new HttpClient({
    ...ticket.settings,
    maxConnections: Math.min(ticket.max_readers, maxConnections),
  });
  let [wireBytes, bytesAtLastLook] = [0, 0];
  const timer = setInterval(() => {
    if (wireBytes === bytesAtLastLook)
      void ask(http, ticket, '', { method: 'OPTIONS' })
        .then(collect)
        .catch(() => undefined);
    bytesAtLastLook = wireBytes;
  }, ticket.keepAliveMs).unref();
  const repeating = <T>(work: () => Promise<T>, options: CallOptions): Promise<T> =>
    engine.retrying(
      work,
      options,
      (error) => error.code === 'CONNECTION_FAILED' || hasStatus(error, 500, 502, 503, 504),
    );
  const mapOf = async (context: 'zero' | 'dirty', { signal }: CallOptions): Promise<ByteRange[]> => {
    const fetch = async (): Promise<Buffer> =>
      collect(await ask(http, ticket, `/extents?context=${context}`, { signal }));
    return readExtents(String(await repeating(fetch, { signal })), context, setup);
  };
  let [allocated, closed]: [Promise<ByteRange[]>?, Promise<void>?] = [];
  const hasExtents = ticket.features.includes('extents');
  return {
    sizeBytes,
    remote: true,
    pipelined: true,
    get wireBytes() {
      return wireBytes;
    },
    async *extents(range, options = {}) {
      if (hasExtents) allocated ??= mapOf('zero', options);
      yield* within((await allocated) ?? [range], range);
    },
    async changesSince(token, options = {}) {
      const changed =
        hasExtents && token === since ? await unlessRefused(mapOf('dirty', options), 404) : undefined;
      return changed && asyncRanges(changed);
    },
    async read(buffer, offset, { signal } = {}) {
      checkRange(name, { offset, length: buffer.length }, sizeBytes);
      if (buffer.length === 0) return;
      const request = { ...rangeRequest(buffer, offset), signal };
      await repeating(async () => confirmRange(await ask(http, ticket, '', request), buffer, offset, name), {
        signal,
      });
      wireBytes += buffer.length;
    },
    close() {
      clearInterval(timer);
      http.close();
      closed ??= setup.finish();
      return closed;
    },
  };
}
