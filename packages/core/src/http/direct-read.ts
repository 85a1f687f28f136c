import { type IncomingHttpHeaders, validateHeaderName, validateHeaderValue } from 'node:http';
import type { OnReadOpts, Socket } from 'node:net';

/** A whole reply. Of a success, `bodyBytes` are in the caller's buffer, and of any other the start is in `text`. */
export interface DirectReply {
  status: number;
  headers: IncomingHttpHeaders;
  bodyBytes: number;
  text: Buffer;
}

const maxTextBytes = 64 * 1024;
const newline = 10;

/** Takes one HTTP/1.1 reply apart as it arrives. */
export class ReplyParser implements DirectReply {
  status = 0;
  headers: IncomingHttpHeaders = Object.create(null);
  bodyBytes = 0;
  text: Buffer = Buffer.alloc(0);
  /** Whether the connection can carry another request. */
  isReusable = true;
  private stage: 'status' | 'headers' | 'chunk-size' | 'chunk-end' | 'trailers' | 'done' = 'status';
  private line = '';
  private lineBytes = 0;
  /** Of the body or of a chunk. Infinite for a body that ends with its connection. */
  private dataLeft = 0;

  constructor(
    private readonly into: Uint8Array,
    private readonly isHead = false,
  ) {}

  get isDone(): boolean {
    return this.stage === 'done' && this.dataLeft === 0;
  }

  get endsWithConnection(): boolean {
    return this.dataLeft === Number.POSITIVE_INFINITY;
  }

  take(bytes: Buffer): void {
    let at = 0;
    while (at < bytes.length && !this.isDone)
      at += this.dataLeft > 0 ? this.takeData(bytes, at) : this.takeLine(bytes, at);
    if (at < bytes.length) this.isReusable = false;
  }

  private takeData(bytes: Buffer, at: number): number {
    const count = Math.min(this.dataLeft, bytes.length - at);
    const [data, start] = [count === bytes.length ? bytes : bytes.subarray(at, at + count), this.bodyBytes];
    this.dataLeft -= count;
    this.bodyBytes += count;
    if (this.status >= 300) this.text = Buffer.concat([this.text, data]);
    if (this.bodyBytes > (this.status < 300 ? this.into.length : maxTextBytes)) this.giveUp();
    // Unlike `set` and `copy`, `fill` copies into shared memory at full speed.
    else if (this.status < 300) Buffer.prototype.fill.call(this.into, data, start, this.bodyBytes);
    return count;
  }

  private giveUp(): void {
    [this.stage, this.dataLeft, this.isReusable] = ['done', 0, false];
  }

  private takeLine(bytes: Buffer, at: number): number {
    const found = bytes.indexOf(newline, at);
    const end = found < 0 ? bytes.length : found + 1;
    this.line += bytes.toString('latin1', at, end);
    this.lineBytes += end - at;
    if (this.lineBytes > maxTextBytes) throw new Error('its headers do not end');
    if (found >= 0) {
      this.readLine(this.line.trimEnd());
      this.line = '';
    }
    return end - at;
  }

  private readLine(line: string): void {
    if (this.stage === 'status') {
      const [, minor, status] = /^HTTP\/1\.([01]) (\d{3})\b/.exec(line) ?? [];
      if (!status) throw new Error('it does not speak HTTP');
      [this.status, this.isReusable, this.stage] = [Number(status), minor === '1', 'headers'];
    } else if (this.stage === 'headers') line ? this.readHeader(line) : this.startBody();
    else if (this.stage === 'chunk-size') {
      if (!/^[0-9a-f]{1,12}[ \t]*(;|$)/i.test(line)) throw new Error('it sent a broken chunk');
      [this.dataLeft, this.lineBytes] = [Number.parseInt(line, 16), 0];
      this.stage = this.dataLeft > 0 ? 'chunk-end' : 'trailers';
    } else if (this.stage === 'chunk-end') {
      if (line) throw new Error('it sent a broken chunk');
      this.stage = 'chunk-size';
    } else if (!line) this.stage = 'done';
  }

  private readHeader(line: string): void {
    const [name, value] = [
      line.split(':', 1)[0]?.toLowerCase() ?? '',
      line.slice(line.indexOf(':') + 1).trim(),
    ];
    this.headers[name] = name in this.headers ? `${this.headers[name]}, ${value}` : value;
  }

  private startBody(): void {
    const { connection = '', 'content-length': length, 'transfer-encoding': coding } = this.headers;
    if (this.status < 200) {
      [this.stage, this.headers] = ['status', Object.create(null)];
      return;
    }
    if (/close/i.test(connection)) this.isReusable = false;
    this.stage = coding && !this.isHead ? 'chunk-size' : 'done';
    if (coding ? coding.toLowerCase() !== 'chunked' : !/^\d{1,15}$/.test(length ?? '0'))
      throw new Error('it does not say how long its reply is');
    if (coding || this.isHead || this.status === 204 || this.status === 304) return;
    this.dataLeft = Number(length ?? Number.POSITIVE_INFINITY);
    if (length !== undefined && this.status < 300 && this.dataLeft > this.into.length) this.giveUp();
  }
}

/** The head of a request. It throws for a header that could end it early. */
export function headOf(method: string, url: URL, headers: Record<string, string>): string {
  const lines = Object.entries({ host: url.host, ...headers }).map(([name, value]) => {
    validateHeaderName(name);
    validateHeaderValue(name, value);
    return `${name}: ${value}\r\n`;
  });
  return `${method} ${url.pathname}${url.search} HTTP/1.1\r\n${lines.join('')}\r\n`;
}

/**
 * A connection whose replies go straight into the caller's buffer. Node's own client allocates twice for each TLS
 * record of 16 KiB, which takes three times the processor's time that decrypting it does.
 */
export class DirectConnection {
  private current: { parser: ReplyParser; settle(error?: unknown): void } | undefined;
  private failure: Error | undefined;

  private constructor(readonly socket: Socket) {
    socket.on('error', (error) => {
      this.failure = error;
    });
    socket.on('timeout', () => socket.destroy(new Error(`it was silent for ${socket.timeout} ms`)));
    socket.on('close', () => {
      const isWhole = !this.failure && this.current?.parser.endsWithConnection;
      this.current?.settle(isWhole ? undefined : (this.failure ?? new Error('it was closed')));
    });
  }

  static async open(connect: (onread: OnReadOpts) => Promise<Socket>): Promise<DirectConnection> {
    let connection: DirectConnection | undefined;
    const buffer = Buffer.allocUnsafe(256 * 1024);
    const callback = (count: number): boolean => {
      connection?.receive(buffer.subarray(0, count));
      return true;
    };
    connection = new DirectConnection(await connect({ buffer, callback }));
    return connection;
  }

  /** Once it has settled, `into` is no longer touched. */
  get(head: string, into: Uint8Array): Promise<DirectReply> {
    return new Promise((resolve, reject) => {
      const parser = new ReplyParser(into, head.startsWith('HEAD'));
      const settle = (error?: unknown): void => {
        this.current = undefined;
        if (error || !parser.isReusable) this.socket.destroy();
        if (error) reject(error);
        else resolve(parser);
      };
      this.current = { parser, settle };
      if (this.socket.destroyed) settle(new Error('it was closed'));
      else this.socket.write(head, 'latin1');
    });
  }

  private receive(bytes: Buffer): void {
    const { current } = this;
    try {
      if (current) current.parser.take(bytes);
      else this.socket.destroy();
      if (current?.parser.isDone) current.settle();
    } catch (error) {
      current?.settle(error);
    }
  }
}
