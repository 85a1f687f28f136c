import { createHash } from 'node:crypto';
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

  constructor(
    readonly stream: Duplex,
    readonly reader: ByteReader,
    private readonly peer: string,
  ) {}

  watch(silenceTimeoutMs: number): void {
    dropWhenSilent(this.stream, { peer: this.peer, timeoutMs: silenceTimeoutMs });
    this.heartbeat = setInterval(
      () => this.stream.write(Buffer.alloc(prefixBytes)),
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
    for (const [index, part] of [head, ...payload].entries())
      this.stream.write(part, index === payload.length ? onSent : undefined);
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
}
