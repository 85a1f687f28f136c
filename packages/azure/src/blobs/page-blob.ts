import type {
  BlobGetPropertiesResponse,
  HttpOperationResponse,
  PageBlobClient,
  PageBlobGetPageRangesResponse,
  Pipeline,
} from '@azure/storage-blob';
import type { ByteRange, CallOptions } from '@drover/core';
import { confirmRange, type HttpRequest, hasStatus, rangeRequest } from '@drover/core/http';
import { appendRange, type Renewable, splitRange, within } from '@drover/core/toolkit';
import { type Cloud, sdk } from '../api/cloud.js';
import { headersOf, requestOf } from '../api/sdk-bridge.js';
import type { Answer, Call } from '../api/wire.js';

type BlobSdk = typeof import('@azure/storage-blob');

/** What lets us in. */
export interface Access {
  /** A whole URL, or for a storage account a query. It is secret. */
  sas: string;
  /** That of the token that must come with it, if one must. */
  scope?: string | undefined;
}

/** What one attempt at a call works with. */
export interface Opened {
  blobs: BlobSdk;
  pipeline: Pipeline;
  client: PageBlobClient;
  url: string;
  scope: string | undefined;
}

/** What to list changes against: the time of a snapshot of the same blob, or the blob of a managed snapshot. */
export type Baseline = string | PageBlob;

export const pageBytes = 512;
/** The listing of a large, fragmented blob times out unless it is asked for in parts. */
const listingBytes = 8 * 2 ** 30;
const maxRenewals = 2;

export const withQuery = (url: string, query: string): string =>
  query ? `${url}${url.includes('?') ? '&' : '?'}${query}` : url;

/** A page blob behind a signature that is renewed as it runs out. */
export class PageBlob {
  private opened: (Opened & { access: Access }) | undefined;

  /**
   * @param name For errors.
   * @param base The URL that the signature is added to. Absent where it is a whole URL.
   */
  constructor(
    private readonly cloud: Cloud,
    readonly name: string,
    private readonly access: Renewable<Access>,
    private readonly base?: string,
  ) {}

  /** Runs `work`, and again with a new signature if the old one is refused. */
  async use<T>(call: CallOptions, work: (opened: Opened) => Promise<T>): Promise<T> {
    for (let renewals = 0; ; renewals++) {
      const access = await this.access.get({ signal: call.signal && AbortSignal.any([call.signal]) });
      if (this.opened?.access !== access) this.opened = { ...(await this.open(access)), access };
      try {
        return await work(this.opened);
      } catch (error) {
        if (!hasStatus(error, 403) || renewals >= maxRenewals) throw error;
        this.access.invalidate(access);
      }
    }
  }

  properties(call: CallOptions): Promise<BlobGetPropertiesResponse> {
    return this.use(call, ({ client }) => client.getProperties(sdk(call)));
  }

  /** The SDK would copy every byte twice on its way to the buffer. */
  async read(buffer: Uint8Array, offset: number, { signal }: CallOptions): Promise<void> {
    const confirm: Call['confirm'] = (reply) => confirmRange(reply, buffer, offset, this.name);
    await this.use({ signal }, ({ url, scope }) =>
      this.send({ url: new URL(url), ...rangeRequest(buffer, offset), signal, confirm }, scope),
    );
  }

  /** Whole pages, and at most 4 MiB. */
  async putPages(data: Uint8Array, offset: number, call: CallOptions): Promise<void> {
    const body = Buffer.from(data.buffer, data.byteOffset, data.length);
    await this.use(call, ({ client }) => client.uploadPages(body, offset, body.length, sdk(call)));
  }

  async clearPages({ offset, length }: ByteRange, call: CallOptions): Promise<void> {
    await this.use(call, ({ client }) => client.clearPages(offset, length, sdk(call)));
  }

  /** The parts of `range` that hold data, or with a baseline those that were written or cleared since. */
  async *ranges(range: ByteRange, call: CallOptions, baseline?: Baseline): AsyncGenerator<ByteRange> {
    if (range.length === 0) return;
    const offset = range.offset - (range.offset % pageBytes);
    const length = Math.ceil((range.offset + range.length) / pageBytes) * pageBytes - offset;
    for (const part of splitRange({ offset, length }, listingBytes)) {
      const found: ByteRange[] = [];
      let marker: string | undefined;
      do {
        const page = await this.listPage(part, marker, baseline, call);
        // The SDK's count is the inclusive end less the start: one byte short.
        for (const { offset, count = 0 } of [...(page.pageRange ?? []), ...(page.clearRange ?? [])])
          found.push({ offset, length: count + 1 });
        marker =
          'continuationToken' in page && page.continuationToken ? String(page.continuationToken) : undefined;
      } while (marker);
      const joined: ByteRange[] = [];
      for (const each of found.sort((a, b) => a.offset - b.offset)) appendRange(joined, each);
      yield* within([...within(joined, part)], range);
    }
  }

  /** The SDK's pager would send a managed snapshot's URL as a time, so the marker goes into the blob's URL. */
  private listPage(
    { offset, length }: ByteRange,
    marker: string | undefined,
    baseline: Baseline | undefined,
    call: CallOptions,
  ): Promise<PageBlobGetPageRangesResponse> {
    return this.use(call, ({ blobs, pipeline, url }) => {
      const client = new blobs.PageBlobClient(
        withQuery(url, marker ? `marker=${encodeURIComponent(marker)}` : ''),
        pipeline,
      );
      if (baseline === undefined) return client.getPageRanges(offset, length, sdk(call));
      if (typeof baseline === 'string') return client.getPageRangesDiff(offset, length, baseline, sdk(call));
      return baseline.use(call, (older) =>
        client.getPageRangesDiffForManagedDisks(offset, length, older.url, sdk(call)),
      );
    });
  }

  private send(request: HttpRequest & Pick<Call, 'confirm'>, scope: string | undefined): Promise<Answer> {
    const { wire, signIn, versions } = this.cloud;
    const headers = { ...request.headers, 'x-ms-version': versions.blob_storage_api_version ?? '2021-10-04' };
    return wire.send({ ...request, headers, token: scope ? signIn.tokenFor(scope) : undefined });
  }

  private async open({ sas, scope }: Access): Promise<Opened> {
    const blobs = await import('@azure/storage-blob');
    const pipeline = blobs.newPipeline(undefined, {
      retryOptions: { maxTries: 1 },
      httpClient: {
        sendRequest: async (request): Promise<HttpOperationResponse> => {
          const answer = await this.send(requestOf(request, request.headers.toJson()), scope);
          const headers = request.headers.clone();
          for (const name of headers.headerNames()) headers.remove(name);
          for (const [name, value] of Object.entries(headersOf(answer))) headers.set(name, value);
          return { request, status: answer.status, headers, bodyAsText: answer.text };
        },
      },
    });
    const url = this.base ? withQuery(this.base, sas) : sas;
    return { blobs, pipeline, url, scope, client: new blobs.PageBlobClient(url, pipeline) };
  }
}
