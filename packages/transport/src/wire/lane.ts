import { createHash } from 'node:crypto';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { DroverError } from '@drover/core';
import { type ByteReader, dropWhenSilent } from '@drover/core/toolkit';
import { maxChunkBytes } from './messages.js';

/** A message whose payload is still to be read from the lane's reader. */
export interface Frame<Message> {
  message: Message;
  payloadBytes: number;
  /** Its size on the wire, with the payload. */
  wireBytes: number;
}

const prefixBytes = 12;
const sliceBytes = 256 * 1024;
const maxMessageBytes = 1024 * 1024;
const maxPayloadBytes = 2 * maxChunkBytes;

const checkOf = (message: Uint8Array): number => createHash('sha256').update(message).digest().readUInt32BE();

/** What both ends take for a reason to connect again. */
export function damaged(peer: string): DroverError {
  const message = `Data exchanged with ${peer} was damaged on its way. If that recurs, check both hosts' memory.`;
  return new DroverError('CONNECTION_FAILED', message, { retryable: true });
}

/**
 * One stream of frames: the lengths of a JSON message and of a payload, a check of the message, and then both.
 * Each end sends empty frames to show that it is alive.
 */
export class Lane<Incoming, Outgoing> {
  private heartbeat: NodeJS.Timeout | undefined;
  private readonly outbox: { rest: Uint8Array; onSent?: (() => void) | undefined }[] = [];

  constructor(
    readonly stream: Duplex,
    readonly reader: ByteReader,
    private readonly peer: string,
  ) {}

  watch(silenceTimeoutMs: number): void {
    dropWhenSilent(this.stream, { peer: this.peer, timeoutMs: silenceTimeoutMs });
    this.heartbeat = setInterval(
      () => this.enqueue([Buffer.alloc(prefixBytes)]),
      silenceTimeoutMs / 4,
    ).unref();
  }

  /**
   * Gives the size on the wire.
   *
   * @param onSent Called once the payload's memory is free again, unless the stream has failed.
   */
  send(message: Outgoing, payload: readonly Uint8Array[] = [], onSent?: () => void): number {
    const text = Buffer.from(JSON.stringify(message));
    const payloadBytes = payload.reduce((sum, { length }) => sum + length, 0);
    const head = Buffer.concat([Buffer.alloc(prefixBytes), text]);
    head.writeUInt32BE(text.length);
    head.writeUInt32BE(payloadBytes, 4);
    head.writeUInt32BE(checkOf(head.subarray(prefixBytes)), 8);
    this.enqueue([head, ...payload], onSent);
    return head.length + payloadBytes;
  }

  async receive(): Promise<Frame<Incoming>> {
    for (;;) {
      const prefix = await this.reader.read(prefixBytes);
      const [messageBytes, payloadBytes] = [prefix.readUInt32BE(), prefix.readUInt32BE(4)];
      if (messageBytes + payloadBytes === 0) continue;
      if (messageBytes > maxMessageBytes || payloadBytes > maxPayloadBytes) throw damaged(this.peer);
      const text = await this.reader.read(messageBytes);
      if (checkOf(text) !== prefix.readUInt32BE(8)) throw damaged(this.peer);
      return {
        message: JSON.parse(text.toString()),
        payloadBytes,
        wireBytes: prefixBytes + messageBytes + payloadBytes,
      };
    }
  }

  close(): void {
    clearInterval(this.heartbeat);
    this.stream.destroy();
  }

  private enqueue(parts: Uint8Array[], onSent?: () => void): void {
    const isIdle = this.outbox.length === 0;
    this.outbox.push(
      ...parts.map((rest, index) => ({ rest, onSent: index === parts.length - 1 ? onSent : undefined })),
    );
    if (isIdle) this.writeSlice();
  }

  /** A slice at a time stays in the processor's cache. Given more, TLS would first copy it all into one buffer. */
  private writeSlice(): void {
    const [next] = this.outbox;
    if (!next) return;
    this.stream.write(next.rest.subarray(0, sliceBytes), (error) => {
      if (error) return;
      next.rest = next.rest.subarray(sliceBytes);
      const done = next.rest.length === 0 ? this.outbox.shift() : undefined;
      // An SSH channel calls back at once, and would encrypt megabytes without letting the host's other work run.
      if (this.stream instanceof Socket) this.writeSlice();
      else if (this.outbox.length > 0) setImmediate(() => this.writeSlice());
      done?.onSent?.();
    });
  }
}
