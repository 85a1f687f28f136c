import type { Records } from '../store/state-store.js';
import { createMutex } from '../toolkit/mutex.js';
import { isZero } from '../toolkit/zeroes.js';
import {
  blockBytes,
  blockCount,
  digestBlocks,
  pageBlocks,
  pageOf,
  type Run,
  splitBlocks,
  splitRuns,
} from './blocks.js';
import { IndexSet } from './index-set.js';
import { type LedgerHeader, loadHeader, newHeader, saveHeader } from './ledger-header.js';
import { type BlockContent, LedgerPage } from './ledger-page.js';

interface OpenPage {
  page: Promise<LedgerPage>;
  users: number;
}

/** More unsaved pages than this call for a checkpoint, which bounds memory. */
const maxUnsavedPages = 256;
const maxIdlePages = 4;

const pageName = (index: number): string => `page-${index}`;

/**
 * Starts a ledger afresh, for a target that was just created or that something else has written to.
 *
 * @param target `zeroed` says whether the target is guaranteed to read as zero.
 */
export async function resetLedger(
  ledger: Records,
  target: { sizeBytes: number; zeroed: boolean },
): Promise<void> {
  await saveHeader(ledger, newHeader(target.sizeBytes, target.zeroed));
  const pages = await ledger.list('page-');
  if (pages.length > 0) await ledger.delete(pages);
}

/** Makes a ledger hold for a larger target that starts with the same bytes. Nothing may use it until this resolves. */
export async function growLedger(records: Records, sizeBytes: number): Promise<void> {
  const header = await loadHeader(records);
  if (!header) return;
  const firstNew = Math.floor(header.sizeBytes / blockBytes);
  // The last page speaks of blocks beyond the old end, which may now hold anything.
  header.inFlight.add([firstNew, Math.min((pageOf(firstNew) + 1) * pageBlocks, blockCount(sizeBytes))]);
  await saveHeader(records, { ...header, sizeBytes, baseline: undefined, reached: undefined });
}

/**
 * What each block of a target is known to hold. Two rules keep it true through a crash: a block whose content
 * is known is announced before it is written, and its new content is stored only after the target was flushed.
 */
export class Ledger {
  private readonly openPages = new Map<number, OpenPage>();
  private unsaved = new Map<number, LedgerPage>();
  private finished = new IndexSet();
  /** Blocks that the stored header is known to list as in flight. */
  private readonly announced = new IndexSet();
  private readonly headerWrites = createMutex();
  private queuedHeaderWrite: Promise<void> | undefined;

  private constructor(
    private readonly records: Records | undefined,
    private readonly header: LedgerHeader,
  ) {}

  /** Opens a stored ledger. One that is absent, or was for another size, knows nothing. */
  static async open(records: Records, sizeBytes: number): Promise<Ledger> {
    const stored = await loadHeader(records);
    if (stored?.sizeBytes !== sizeBytes) {
      await resetLedger(records, { sizeBytes, zeroed: false });
      return Ledger.open(records, sizeBytes);
    }
    const ledger = new Ledger(records, stored);
    await ledger.forget(new IndexSet(stored.inFlight.runs()));
    return ledger;
  }

  /** A ledger for one pass, which stores nothing and so computes no digests. */
  static transient(sizeBytes: number, zeroed: boolean): Ledger {
    return new Ledger(undefined, newHeader(sizeBytes, zeroed));
  }

  get key(): Uint8Array {
    return this.header.key;
  }

  /** What each block of `data` holds. */
  contentsOf(data: Uint8Array): BlockContent[] {
    if (this.records) return digestBlocks(this.key, data);
    return splitBlocks(data).map((block) => (isZero(block) ? 'zero' : 'unknown'));
  }

  isZeroPage(index: number): boolean {
    return this.header.zeroPages.has(index);
  }

  /** Whether a page has blocks that may be wrong although change tracking does not list them. */
  isUnsettledPage(index: number): boolean {
    return this.header.writtenPages.has(index) || this.header.forgottenPages.has(index);
  }

  get needsCheckpoint(): boolean {
    return this.unsaved.size >= maxUnsavedPages;
  }

  /** Begins a pass, and says whether changes since the token `since` are enough to bring the target up to date. */
  async beginPass(since: string | undefined): Promise<boolean> {
    const { header } = this;
    if (header.reached !== undefined) {
      if (since === header.reached) {
        header.baseline = since;
        header.writtenPages = new IndexSet();
      }
      header.reached = undefined;
      await this.saveHeader();
    }
    return since !== undefined && since === header.baseline;
  }

  /** Ends a pass whose last checkpoint has been made. */
  async endPass(token: string | undefined): Promise<void> {
    if (token === undefined) return;
    this.header.reached = token;
    this.header.forgottenPages = new IndexSet();
    await this.saveHeader();
  }

  async withPage<T>(index: number, work: (page: LedgerPage) => T | Promise<T>): Promise<T> {
    const open = this.openPages.get(index) ?? { page: this.loadPage(index), users: 0 };
    this.openPages.set(index, open);
    open.users++;
    try {
      return await work(await open.page);
    } finally {
      open.users--;
      this.evictIdlePages();
    }
  }

  /** Resolves once a crash would leave these blocks unknown. Concurrent calls share one write. */
  async announce(runs: readonly Run[]): Promise<void> {
    const pending = runs.filter((run) => !this.announced.hasAll(run));
    if (pending.length === 0) return;
    for (const run of pending) this.header.inFlight.add(run);
    await this.saveHeader();
    for (const run of pending) this.announced.add(run);
  }

  /** Notes a finished write, from inside {@link withPage}. */
  record(page: LedgerPage, block: number, content: BlockContent | 'patched'): void {
    page.set(block, content);
    this.unsaved.set(pageOf(block), page);
  }

  /** Notes finished zeroing within one page, from inside {@link withPage}. */
  recordZeroes(page: LedgerPage, [start, end]: Run): void {
    if (end - start === pageBlocks) page.setAllZero();
    else for (let block = start; block < end; block++) page.set(block, 'zero');
    this.unsaved.set(pageOf(start), page);
  }

  /** Notes that this pass will not write these blocks again. */
  finish(run: Run): void {
    this.finished.add(run);
  }

  /** Stores what was recorded so far, once `flush` has made it true. One at a time; after a failure, no more. */
  async checkpoint(flush: () => Promise<void>): Promise<void> {
    const { header, finished } = this;
    const pages = [...this.unsaved].map(([index, page]) => ({
      index,
      content: page.isAllZero() ? undefined : page.encode(),
      open: this.openPages.get(index),
    }));
    this.unsaved = new Map();
    this.finished = new IndexSet();
    for (const { open } of pages) if (open) open.users++;
    await flush();
    const stored = pages.flatMap(({ index, content }) =>
      content ? [[pageName(index), content] as const] : [],
    );
    if (stored.length > 0) await this.records?.put(stored);
    for (const { index, content, open } of pages) {
      header.writtenPages.add(index);
      (content ? header.storedPages : header.zeroPages).add(index);
      (content ? header.zeroPages : header.storedPages).delete(index);
      if (open) open.users--;
    }
    for (const run of finished.runs()) {
      header.inFlight.delete(run);
      this.announced.delete(run);
    }
    await this.saveHeader();
  }

  /** Durably marks blocks as unknown, so that the next pass copies them. */
  async forget(blocks: IndexSet): Promise<void> {
    const noFlush = async (): Promise<void> => undefined;
    const runs = [...splitRuns(blocks.runs(), pageBlocks)];
    if (runs.length === 0) return;
    // The header goes first: a tracked pass would never look at an unknown block in a page that it does not list.
    for (const [start] of runs) this.header.forgottenPages.add(pageOf(start));
    await this.saveHeader();
    for (const [start, end] of runs) {
      await this.withPage(pageOf(start), (page) => {
        for (let block = start; block < end; block++) this.record(page, block, 'unknown');
      });
      this.finish([start, end]);
      if (this.needsCheckpoint) await this.checkpoint(noFlush);
    }
    await this.checkpoint(noFlush);
  }

  private async loadPage(index: number): Promise<LedgerPage> {
    const { storedPages, zeroPages } = this.header;
    const written = this.isUnsettledPage(index);
    if (!storedPages.has(index)) return new LedgerPage(zeroPages.has(index) ? 'zero' : 'unknown', written);
    const page = LedgerPage.decode(await this.records?.get(pageName(index)));
    if (!written) page.clearWritten();
    return page;
  }

  private evictIdlePages(): void {
    if (this.openPages.size <= this.unsaved.size + maxIdlePages) return;
    for (const [index, { users }] of this.openPages) {
      if (users === 0 && !this.unsaved.has(index)) this.openPages.delete(index);
    }
  }

  private saveHeader(): Promise<void> {
    this.queuedHeaderWrite ??= this.headerWrites(async () => {
      this.queuedHeaderWrite = undefined;
      if (this.records) await saveHeader(this.records, this.header);
    });
    return this.queuedHeaderWrite;
  }
}
