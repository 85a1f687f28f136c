import type { Socket } from 'node:net';
import { ByteReader } from '@drover/core/toolkit';
import {
  allocationContext,
  bitmapContext,
  exportFlag,
  handshakeFlag,
  info,
  magic,
  maxPayloadBytes,
  maxStringBytes,
  option,
  optionReply,
  paddingBytes,
  text,
  u16,
  u32,
  u64,
} from '../protocol.js';
import type { ServedDisk } from './served-disk.js';

/** A client that has chosen its export. */
export interface Client {
  socket: Socket;
  reader: ByteReader;
  disk: ServedDisk;
  structured: boolean;
  /** The chosen metadata contexts; the id of each is its index. */
  contexts: string[];
}

export interface Offer {
  disks: ReadonlyMap<string, ServedDisk>;
  /** Present if TLS is required. */
  startTls?: ((socket: Socket) => Promise<Socket>) | undefined;
}

const maxOptionBytes = 64 * 1024;

/** Reads the fields of an option, and throws a `RangeError` where they do not fit. */
class Fields {
  private at = 0;

  constructor(private readonly data: Buffer) {}

  number(bytes: 2 | 4): number {
    this.at += bytes;
    return this.data.readUIntBE(this.at - bytes, bytes);
  }

  text(): string {
    const length = this.number(4);
    this.at += length;
    if (length > maxStringBytes || this.at > this.data.length) throw new RangeError('string too long');
    return this.data.toString('utf8', this.at - length, this.at);
  }
}

function factsOf({ reader, writer }: ServedDisk): Buffer {
  const abilities = writer ? exportFlag.flush | exportFlag.fua | exportFlag.writeZeroes : exportFlag.readOnly;
  return Buffer.concat([u64(reader.sizeBytes), u16(exportFlag.hasFlags | exportFlag.multiConn | abilities)]);
}

class Negotiation {
  private reader: ByteReader;
  private isSecure = false;
  private structured = false;
  private chosen: { disk: ServedDisk; contexts: string[] } | undefined;

  constructor(
    private socket: Socket,
    private readonly offer: Offer,
  ) {
    this.reader = new ByteReader(socket, 'a client');
  }

  async run(): Promise<Client | undefined> {
    const offered = handshakeFlag.fixedNewstyle | handshakeFlag.noZeroes;
    this.socket.write(Buffer.concat([Buffer.from(magic.server + magic.option), u16(offered)]));
    const flags = (await this.reader.read(4)).readUInt32BE();
    // A client that does not read its replies must not make us pile them up.
    while (!(flags & ~offered) && this.socket.writableLength < maxPayloadBytes) {
      const header = await this.reader.read(16);
      const [code, length] = [header.readUInt32BE(8), header.readUInt32BE(12)];
      if (header.toString('latin1', 0, 8) !== magic.option || length > maxOptionBytes) break;
      const data = await this.reader.read(length);
      if (code === option.exportName) return this.chooseByName(data.toString(), flags);
      if (code === option.abort) {
        this.reply(code, optionReply.ack);
        break;
      }
      if (code === option.startTls) await this.startTls(data);
      else if (this.needsTls) this.reply(code, optionReply.tlsRequired);
      else {
        const disk = this.answer(code, data);
        if (disk) return this.clientOf(disk);
      }
    }
    return undefined;
  }

  private get needsTls(): boolean {
    return this.offer.startTls !== undefined && !this.isSecure;
  }

  private reply(code: number, type: number, ...parts: Buffer[]): undefined {
    const data = Buffer.concat(parts);
    this.socket.write(Buffer.concat([u64(magic.optionReply), u32(code), u32(type), u32(data.length), data]));
  }

  private clientOf(disk: ServedDisk): Client {
    const { socket, reader, structured, chosen } = this;
    return { socket, reader, disk, structured, contexts: chosen?.disk === disk ? chosen.contexts : [] };
  }

  private chooseByName(name: string, flags: number): Client | undefined {
    const disk = this.offer.disks.get(name);
    if (!disk || this.needsTls) return undefined;
    this.socket.write(
      Buffer.concat([factsOf(disk), Buffer.alloc(flags & handshakeFlag.noZeroes ? 0 : paddingBytes)]),
    );
    return this.clientOf(disk);
  }

  private async startTls(data: Buffer): Promise<void> {
    if (!this.offer.startTls) return this.reply(option.startTls, optionReply.policy);
    if (this.isSecure || data.length > 0) return this.reply(option.startTls, optionReply.invalid);
    this.reply(option.startTls, optionReply.ack);
    // Whatever came in plain text after the request is dropped, and never taken for the client's word.
    this.reader.detach();
    this.socket = await this.offer.startTls(this.socket);
    this.reader = new ByteReader(this.socket, 'a client');
    this.isSecure = true;
  }

  /** Gives the disk once the client has chosen one. */
  private answer(code: number, data: Buffer): ServedDisk | undefined {
    try {
      if (code === option.info || code === option.go) return this.describe(code, new Fields(data));
      if (code === option.listMetaContext || code === option.setMetaContext)
        return this.offerContexts(code, new Fields(data));
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      return this.reply(code, optionReply.invalid);
    }
    if (code !== option.list && code !== option.structuredReply)
      return this.reply(code, optionReply.unsupported);
    if (data.length > 0) return this.reply(code, optionReply.invalid);
    if (code === option.structuredReply) this.structured = true;
    else for (const name of this.offer.disks.keys()) this.reply(code, optionReply.server, text(name));
    return this.reply(code, optionReply.ack);
  }

  private describe(code: number, fields: Fields): ServedDisk | undefined {
    const disk = this.offer.disks.get(fields.text());
    if (!disk) return this.reply(code, optionReply.unknownExport, Buffer.from('There is no such export.'));
    this.reply(code, optionReply.info, u16(info.export), factsOf(disk));
    this.reply(code, optionReply.info, u16(info.blockSize), u32(1), u32(4096), u32(maxPayloadBytes));
    this.reply(code, optionReply.ack);
    return code === option.go ? disk : undefined;
  }

  private offerContexts(code: number, fields: Fields): undefined {
    const isListing = code === option.listMetaContext;
    if (!isListing) this.chosen = undefined;
    if (!this.structured) return this.reply(code, optionReply.invalid);
    const disk = this.offer.disks.get(fields.text());
    if (!disk) return this.reply(code, optionReply.unknownExport);
    const queries: string[] = [];
    for (let count = fields.number(4); count > 0; count--) queries.push(fields.text());
    const isAsked = (name: string): boolean =>
      queries.includes(name) ||
      (isListing &&
        (queries.length === 0 || queries.some((query) => query.endsWith(':') && name.startsWith(query))));
    const contexts = [allocationContext, ...[...disk.bitmaps.keys()].map(bitmapContext)].filter(isAsked);
    for (const [id, name] of contexts.entries())
      this.reply(code, optionReply.metaContext, u32(isListing ? 0 : id), Buffer.from(name));
    if (!isListing) this.chosen = { disk, contexts };
    return this.reply(code, optionReply.ack);
  }
}

/** Resolves to `undefined` if the client leaves, or has to be hung up on. */
export function negotiateExport(socket: Socket, offer: Offer): Promise<Client | undefined> {
  return new Negotiation(socket, offer).run();
}
