import type { X509Certificate } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { DroverError } from '../errors.js';
import { formatBytes } from '../toolkit/format-bytes.js';

/** A reply of any status. Its body must be read to the end in one way, or be discarded. */
export interface HttpReply {
  status: number;
  headers: IncomingHttpHeaders;
  /** What the server showed. Absent without TLS. */
  certificate: X509Certificate | undefined;
  /** Whether it came over a connection that had carried an earlier request. */
  isReused: boolean;
  body: AsyncIterable<Buffer>;
  /** How much came for the request's `into`, in place of `body`. What does not fit is dropped. */
  filledBytes?: number | undefined;
  /** Drops the rest, and the connection with it. Safe to repeat. */
  discard(): void;
}

/**
 * Reads a body into memory.
 *
 * @param maxBytes Default 256 MiB.
 */
export async function collect({ body }: HttpReply, maxBytes: number = 256 * 2 ** 20): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let total = 0;
  for await (const chunk of body) {
    total += chunk.length;
    if (total > maxBytes)
      throw new DroverError(
        'PLATFORM_FAILED',
        `The server sent a reply of over ${formatBytes(maxBytes)}, which is too large.`,
      );
    chunks.push(chunk);
  }
  return Buffer.concat(chunks, total);
}

/** The parts of a request for the bytes at `offset` that fill `buffer`. Give its reply to {@link confirmRange}. */
export const rangeRequest = (
  buffer: Uint8Array,
  offset: number,
): { headers: Record<string, string>; into: Uint8Array } => ({
  headers: { range: `bytes=${offset}-${offset + buffer.length - 1}` },
  into: buffer,
});

/**
 * Makes sure that a successful reply has filled all of `buffer`.
 *
 * @param name Names the file in errors.
 * @throws A retryable `CONNECTION_FAILED`.
 */
export function confirmFilled({ filledBytes }: HttpReply, buffer: Uint8Array, name: string): void {
  if (filledBytes === buffer.length) return;
  const message = `${buffer.length} bytes of ${name} were asked for, and ${filledBytes} came. Check the network.`;
  throw new DroverError('CONNECTION_FAILED', message, { retryable: true });
}

/**
 * {@link confirmFilled}, for a {@link rangeRequest}.
 *
 * @throws Also `PLATFORM_FAILED` if it holds other bytes, as behind a proxy that ignores ranges.
 */
export function confirmRange(reply: HttpReply, buffer: Uint8Array, offset: number, name: string): void {
  const { 'content-range': range, 'content-length': length } = reply.headers;
  const isAsAsked =
    reply.status === 206
      ? range?.startsWith(`bytes ${offset}-${offset + buffer.length - 1}/`)
      : offset === 0 && Number(length) === buffer.length;
  if (!isAsAsked)
    throw new DroverError(
      'PLATFORM_FAILED',
      `${buffer.length} bytes at ${offset} of ${name} were asked for, and ${range ?? 'all of it'} came. ` +
        'Check that no proxy stands between.',
    );
  confirmFilled(reply, buffer, name);
}
