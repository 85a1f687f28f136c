import { type ByteRange, type CallOptions, type DiskReader, DroverError } from '@drover/core';
import {
  collect,
  confirmFilled,
  confirmRange,
  HttpClient,
  type HttpReply,
  type HttpRequest,
  httpSettingsOf,
  rangeRequest,
  refusal,
  summaryOf,
} from '@drover/core/http';
import { appendRange, asyncRanges, checkRange, closing, isPem, within } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Session } from '../api/session.js';

/** One disk of an export or a backup. */
export interface Served {
  name: string;
  url: string;
  cert: string | undefined;
  token: string;
}

const mapSchema = z.object({
  extents: z.array(z.object({ offset: z.int(), length: z.int(), description: z.string() })).nullish(),
  next_offset: z.int().nullish(),
});

class Server {
  private readonly http: HttpClient;

  constructor(
    private readonly session: Session,
    private readonly disk: Served,
  ) {
    const { cert = '', url } = disk;
    if (session.access.cluster.server.startsWith('https:') && !url.startsWith('https:'))
      throw new DroverError(
        'UNTRUSTED_HOST',
        `${disk.name} is exported without TLS. Turn that on for virt-exportproxy.`,
      );
    this.http = new HttpClient({
      ...httpSettingsOf(session.connection),
      cacert: (isPem(cert) ? cert : String(Buffer.from(cert, 'base64'))) || undefined,
      maxConnections: 4,
      connectionFix:
        'From outside the cluster, virt-exportproxy needs an ingress or a route that this host can reach.',
    });
  }

  /** A new export answers 502 or 503 until its ingress and its machine have found it. */
  ask<T>(request: HttpRequest, read: (reply: HttpReply) => T | Promise<T>): Promise<T> {
    const headers = { ...request.headers, 'x-kubevirt-export-token': this.disk.token };
    return this.session.retrying(async () => {
      const reply = await this.http.send({ ...request, headers });
      if (reply.status < 300) return read(reply);
      throw refusal(
        `Reading ${this.disk.name}`,
        reply.status,
        summaryOf(String(await collect(reply, 2 ** 20))),
      );
    }, request);
  }

  async close(): Promise<void> {
    this.http.close();
  }

  reader(sizeBytes: number, read: DiskReader['read'], more: Partial<DiskReader> = {}): DiskReader {
    let wireBytes = 0;
    return {
      sizeBytes,
      remote: true,
      pipelined: true,
      get wireBytes() {
        return wireBytes;
      },
      extents: (range) => asyncRanges([range]),
      read: async (buffer, offset, options) => {
        checkRange(this.disk.name, { offset, length: buffer.length }, sizeBytes);
        if (buffer.length > 0) await read(buffer, offset, options);
        wireBytes += buffer.length;
      },
      close: () => this.close(),
      ...more,
    };
  }
}

const withQuery = (url: string, query: Record<string, number>): URL =>
  Object.entries(query).reduce((built, [name, value]) => {
    built.searchParams.set(name, String(value));
    return built;
  }, new URL(url));

/** An export has no map of what is allocated. */
export async function openExported(
  session: Session,
  disk: Served,
  { signal }: CallOptions,
): Promise<DiskReader> {
  const [server, url] = [new Server(session, disk), new URL(disk.url)];
  const sizeOf = ({ headers }: HttpReply): number => {
    const size = Number(headers['content-length']);
    if (Number.isSafeInteger(size)) return size;
    throw new DroverError(
      'PLATFORM_FAILED',
      `The export does not say how large ${disk.name} is. Check its ingress.`,
    );
  };
  const sizeBytes = await server.ask({ method: 'HEAD', url, into: Buffer.alloc(0), signal }, sizeOf);
  return server.reader(sizeBytes, (buffer, offset, options = {}) =>
    server.ask({ url, ...rangeRequest(buffer, offset), signal: options.signal }, (reply) =>
      confirmRange(reply, buffer, offset, disk.name),
    ),
  );
}

export interface BackupMap {
  sizeBytes: number;
  data: ByteRange[];
  changed: ByteRange[];
}

/**
 * For a much fragmented disk, KubeVirt leaves out a part of an incremental map, or its end. It is then asked again from there.
 *
 * @param knownBytes What the disk has at least.
 */
export function readBackupMap(
  session: Session,
  disk: Served,
  knownBytes: number,
  { signal }: CallOptions,
): Promise<BackupMap> {
  return closing(new Server(session, disk), async (server) => {
    const map: BackupMap = { sizeBytes: 0, data: [], changed: [] };
    for (let hasMore = true; hasMore || map.sizeBytes < knownBytes; ) {
      const [start, url] = [map.sizeBytes, withQuery(disk.url, { offset: map.sizeBytes, page_size: 16_384 })];
      const page = mapSchema.parse(
        JSON.parse(String(await server.ask({ url, signal }, (reply) => collect(reply)))),
      );
      hasMore = typeof page.next_offset === 'number';
      for (const { offset, length, description } of page.extents ?? []) {
        if (offset !== map.sizeBytes) {
          hasMore = true;
          break;
        }
        map.sizeBytes += length;
        // A hole that is not said to be zero may read as anything, and what is dirty and zero has changed.
        if (!description.endsWith('zero')) appendRange(map.data, { offset, length });
        if (description !== 'clean' && description !== 'zero') appendRange(map.changed, { offset, length });
      }
      if (map.sizeBytes === start)
        throw new DroverError('PLATFORM_FAILED', `The backup's map of ${disk.name} has a gap at ${start}.`);
    }
    return map;
  });
}

/** @param since The token that the map's changes count from, if it is of an incremental backup. */
export function backupReader(
  session: Session,
  disk: Served,
  map: BackupMap,
  since: string | undefined,
): DiskReader {
  const server = new Server(session, disk);
  const read: DiskReader['read'] = (into, offset, { signal } = {}) =>
    server.ask({ url: withQuery(disk.url, { offset, length: into.length }), into, signal }, (reply) =>
      confirmFilled(reply, into, disk.name),
    );
  return server.reader(map.sizeBytes, read, {
    extents: (range) => asyncRanges([...within(map.data, range)]),
    changesSince: async (token) => (token === since ? asyncRanges(map.changed) : undefined),
  });
}
