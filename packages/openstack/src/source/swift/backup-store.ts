import { type ByteRange, type CallOptions, DroverError } from '@drover/core';
import { collect, type HttpReply, unlessRefused, urlPath } from '@drover/core/http';
import { z } from 'zod';
import { GiB, getBackup } from '../../api/cinder.js';
import type { Cloud } from '../../api/cloud.js';
import { readJson } from '../../api/replies.js';
import { HashList } from './hash-list.js';

/** A span of a volume, as one Swift object. */
export interface DataObject extends ByteRange {
  container: string;
  name: string;
  compression: 'none' | 'zlib' | 'bz2' | 'zstd';
}

/** Where a backup's objects are. */
export interface BackupPlace {
  container: string;
  prefix: string;
  sizeBytes: number;
}

const compressions = new Map<string, DataObject['compression']>([
  ...(['none', 'zlib', 'bz2', 'zstd'] as const).map((name) => [name, name] as const),
  ['gzip', 'zlib'],
  ['bzip2', 'bz2'],
]);
/** An object is decompressed in memory. Cinder's default is 50 MiB. */
const maxObjectBytes = GiB;
const maxChainLength = 10_000;

const metadata = z.object({
  version: z.string(),
  parent_id: z.string().nullish(),
  objects: z.array(
    z.record(
      z.string(),
      z.object({ offset: z.int().nonnegative(), length: z.int().positive(), compression: z.string() }),
    ),
  ),
});

function objectPath(container: string, name: string): string {
  return [container, ...name.split('/')].map((segment) => urlPath`/${segment}`).join('');
}

function dataObjects(
  { objects }: z.infer<typeof metadata>,
  { container, prefix }: BackupPlace,
): DataObject[] {
  const found = objects.flatMap(Object.entries).map(([name, { offset, length, compression: word }]) => {
    const compression = compressions.get(word.toLowerCase());
    if (compression && length <= maxObjectBytes) return { container, name, offset, length, compression };
    throw new DroverError(
      'UNSUPPORTED',
      `${prefix} has an object of ${length} bytes in the format "${word}". At most 1 GiB of zlib, bz2, zstd or none can be read. Use another mechanism.`,
    );
  });
  return found.sort((a, b) => a.offset - b.offset);
}

/** The backups of one volume, as Cinder's Swift driver lays them out. */
export class BackupStore {
  /** What was downloaded so far. */
  wireBytes = 0;
  private readonly listings = new Map<string, string[]>();

  constructor(
    private readonly cloud: Cloud,
    private readonly volumeId: string,
  ) {}

  /** Only a listing can tell, since the names hold a time that Cinder's API does not give. */
  async locate(backupId: string, options: CallOptions): Promise<BackupPlace> {
    const { container, size } = await getBackup(this.cloud, backupId, options);
    const names = this.listings.get(container) ?? (await this.listMetadata(container, options));
    this.listings.set(container, names);
    const prefix = names
      .find((name) => name.endsWith(`_backup_${backupId}_metadata`))
      ?.slice(0, -'_metadata'.length);
    if (prefix) return { container, prefix, sizeBytes: size * GiB };
    throw new DroverError(
      'NOT_FOUND',
      `The backup ${backupId} is not in the project's Swift container "${container}". This cloud keeps its backups ` +
        'elsewhere: set replica_export_mechanism to ceph_backups or coriolis_backups.',
    );
  }

  /** The objects of a backup and of each that it rests on, newest backup first, each by offset. */
  async layers(newest: BackupPlace, options: CallOptions): Promise<DataObject[][]> {
    const layers: DataObject[][] = [];
    for (let place = newest; layers.length < maxChainLength; ) {
      const name = `${place.prefix}_metadata`;
      const document = await this.download(place.container, name, options, (reply) =>
        readJson(reply, metadata, `Swift: ${name}`),
      );
      if (!document.version.startsWith('1.'))
        throw new DroverError(
          'UNSUPPORTED',
          `${name} is of version ${document.version}, and 1 can be read. Upgrade Drover.`,
        );
      layers.push(dataObjects(document, place));
      if (!document.parent_id) return layers;
      place = await this.locate(document.parent_id, options);
    }
    throw new DroverError(
      'CORRUPT_DATA',
      `The chain of ${newest.prefix} has no end. Set max_incremental_backups to 0 for one sync.`,
    );
  }

  hashList({ container, prefix, sizeBytes }: BackupPlace, options: CallOptions): Promise<HashList> {
    const name = `${prefix}_sha256file`;
    return this.download(container, name, options, ({ body }) => HashList.read(body, name, sizeBytes));
  }

  /** An object as it is stored, or a part of it. */
  fetch(
    { container, name, length }: DataObject,
    part: ByteRange | undefined,
    { signal }: CallOptions,
  ): Promise<Buffer> {
    const headers = part && { range: `bytes=${part.offset}-${part.offset + part.length - 1}` };
    return this.download(container, name, { signal, headers }, async (reply) => {
      const data = await collect(reply, 2 * length + 1024);
      // A proxy may ignore the range.
      return part && reply.status === 200 ? data.subarray(part.offset, part.offset + part.length) : data;
    });
  }

  private download<T>(
    container: string,
    name: string,
    { signal, headers }: CallOptions & { headers?: Record<string, string> },
    read: (reply: HttpReply) => Promise<T>,
  ): Promise<T> {
    const counted = (reply: HttpReply): Promise<T> => read({ ...reply, body: this.counting(reply.body) });
    return this.cloud.swift.request(
      'GET',
      objectPath(container, name),
      { signal, headers: { accept: '*/*', ...headers } },
      counted,
    );
  }

  private async *counting(body: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of body) {
      this.wireBytes += chunk.length;
      yield chunk;
    }
  }

  /** Swift gives no next link. A page may be short, so only an empty one is the end. */
  private async listMetadata(container: string, { signal }: CallOptions): Promise<string[]> {
    const page = z.array(z.object({ name: z.string() }));
    const names: string[] = [];
    for (let marker: string | undefined; ; ) {
      const query = { format: 'json', prefix: `volume_${this.volumeId}/`, marker };
      const read = (reply: HttpReply) =>
        reply.status === 204 ? collect(reply).then(() => []) : readJson(reply, page, `Swift: ${container}`);
      const found =
        (await unlessRefused(
          this.cloud.swift.request('GET', urlPath`/${container}`, { query, signal }, read),
          404,
        )) ?? [];
      const last = found.at(-1)?.name;
      if (last === undefined || last === marker) return names;
      names.push(...found.map(({ name }) => name).filter((name) => name.endsWith('_metadata')));
      marker = last;
    }
  }
}
