import {
  type CallContext,
  type DiskReader,
  type DiskWriter,
  DroverError,
  type ProviderContext,
  type Resource,
} from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { detail } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import type { Engine } from '../api/engine.js';
import { type Body, idOf, numberAt } from '../api/xml.js';
import { imageReader, type ReaderSetup } from './reader.js';
import type { Routes, Ticket } from './ticket.js';
import { ImageWriter } from './writer.js';

export interface TransferRequest extends Omit<ReaderSetup, 'finish' | 'name'> {
  diskId: string;
  /** What to read in place of the disk as it is now: a backup of it, or one of its images. */
  from?: { backup: string } | { image: string } | undefined;
}

/** A transfer has no name or description. Its timeout, from ten minutes to over an hour, is the one mark it can bear. */
const timeoutOf = ({ id }: Resource): number => 600 + Number.parseInt(id.slice(0, 3), 16);

const phaseOf = (transfer: XmlElement | undefined): string => transfer?.text('phase') ?? 'gone';
const hasEnded = (phase: string): boolean => /^(finished_|gone)/.test(phase);

/**
 * Ends a transfer, and resolves to its last phase. It is never cancelled: for an upload, that deletes the disk. The
 * disk shows as `ok` before it is unlocked, so only the phase counts.
 */
async function finalize(engine: Engine, id: string, { signal }: CallContext): Promise<string> {
  const path = urlPath`/imagetransfers/${id}`;
  const action = `Ending the transfer ${id}`;
  const lastPhase = async (): Promise<string | undefined> => {
    const phase = phaseOf(await engine.find(path, { signal }));
    if (/^(transferring|resuming|paused_)/.test(phase))
      await unlessRefused(engine.begin(`${path}/finalize`, { action, signal }), 404);
    return hasEnded(phase) ? phase : undefined;
  };
  return engine.until(lastPhase, { signal, explain: () => `${action} has had no effect` });
}

export async function endTransfers(engine: Engine, resource: Resource, context: CallContext): Promise<void> {
  for (const transfer of await engine.list('/imagetransfers', context)) {
    const isOwn =
      idOf(transfer, 'image') === detail(resource, 'diskId') &&
      numberAt(transfer, 'inactivity_timeout') === timeoutOf(resource);
    if (isOwn && !hasEnded(phaseOf(transfer))) await finalize(engine, idOf(transfer), context);
  }
}

/** Ends every download of these disks. */
export async function endDownloads(engine: Engine, diskIds: string[], context: CallContext): Promise<void> {
  for (const transfer of await engine.list('/imagetransfers', context)) {
    const isOpen = transfer.text('direction') === 'download' && !hasEnded(phaseOf(transfer));
    if (isOpen && diskIds.includes(idOf(transfer, 'image'))) await finalize(engine, idOf(transfer), context);
  }
}

function subjectOf({ diskId, from }: TransferRequest): Body {
  if (from && 'image' in from) return { snapshot: { id: from.image } };
  return { disk: { id: diskId }, backup: from && { id: from.backup } };
}

/** Reads and writes disks through imageio, as their guest sees them whatever their format. */
export class Transfers {
  constructor(
    private readonly engine: Engine,
    private readonly routes: Routes,
    private readonly context: ProviderContext,
  ) {}

  async openReader(request: TransferRequest, signal = this.context.signal): Promise<DiskReader> {
    const [ticket, setup] = await this.open('download', request, signal);
    return imageReader(this.engine, ticket, setup);
  }

  async openWriter(request: TransferRequest, signal = this.context.signal): Promise<DiskWriter> {
    return new ImageWriter(...(await this.open('upload', request, signal)));
  }

  private async open(
    direction: 'download' | 'upload',
    request: TransferRequest,
    signal: AbortSignal,
  ): Promise<[Ticket, ReaderSetup]> {
    const { engine, context } = this;
    const { diskId } = request;
    const name = `disk ${diskId}`;
    const action = `The ${direction} of ${name}`;
    const resource = await context.resources.track('transfer', { diskId });
    const content = {
      ...subjectOf(request),
      direction,
      format: 'raw',
      inactivity_timeout: timeoutOf(resource),
      // After a crash this pauses an upload, which keeps the disk, and cancels a download, which unlocks it.
      timeout_policy: 'legacy',
    };
    const id = idOf(
      (await engine.begin('/imagetransfers', { action, body: ['image_transfer', content], signal })).reply,
    );
    const onceStarted = async (): Promise<XmlElement | undefined> => {
      const transfer = await engine.find(urlPath`/imagetransfers/${id}`, { signal });
      const phase = phaseOf(transfer);
      if (phase === 'transferring' || phase === 'initializing')
        return phase === 'transferring' ? transfer : undefined;
      const loss =
        direction === 'upload'
          ? ' If the engine has deleted the disk for that, the next sync copies it again.'
          : '';
      const message = `${action} did not start, and is ${phase}. Look at the engine's events, and at imageio on the hosts.${loss}`;
      throw new DroverError('PLATFORM_FAILED', message, { retryable: true });
    };
    // An open download keeps its machine from starting, so it is ended even if the run is cancelled.
    const ending = direction === 'download' ? { ...context, signal: new AbortController().signal } : context;
    const ticketOnceStarted = async (): Promise<Ticket> => {
      const transfer = await engine.until(onceStarted, {
        signal,
        explain: () => `${action} has not started`,
      });
      const urls = { host: transfer.text('transfer_url'), proxy: transfer.text('proxy_url') };
      return this.routes.open(urls, { signal, emit: context.emit });
    };
    const ticket = await ticketOnceStarted().catch(async (error: unknown) => {
      if (direction === 'download') await finalize(engine, id, ending).catch(() => undefined);
      throw error;
    });
    const finish = async (): Promise<void> => {
      const phase = await finalize(engine, id, ending);
      if (direction === 'upload') await this.confirmUpload(diskId, phase);
    };
    return [ticket, { ...request, name, finish }];
  }

  /** Engines before 4.4.7 forget a transfer as soon as it ends, and then only the disk can tell. */
  private async confirmUpload(diskId: string, phase: string): Promise<void> {
    const { engine, context } = this;
    const { signal } = context;
    const statusOnceUnlocked = async (): Promise<string | false> => {
      const status = (await engine.find(urlPath`/disks/${diskId}`, { signal }))?.text('status') ?? 'deleted';
      return status !== 'locked' && status;
    };
    const explain = (): string => `Disk ${diskId} is still locked`;
    const outcome = phase === 'gone' ? await engine.until(statusOnceUnlocked, { signal, explain }) : phase;
    if (outcome === 'ok' || outcome === 'finished_success') return;
    throw new DroverError(
      'PLATFORM_FAILED',
      `The engine did not accept the upload to disk ${diskId} (${outcome}). Look at its events. The next sync copies it again.`,
    );
  }
}
