import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { CallContext, Resource } from '../contracts/provider.js';
import { DroverError, toDroverError } from '../errors.js';
import type { EventListener } from '../events.js';
import { type JsonObject, jsonObjectSchema } from '../model/json.js';
import type { Records } from '../store/state-store.js';
import { type StoredDocument, storedDocument } from '../store/stored-document.js';
import { createMutex } from '../toolkit/mutex.js';
import { retry } from '../toolkit/retry.js';

/** Deletes one owner's resources. The resource may never have been created, or be gone already. */
export type ResourceDeleter = (resource: Resource, context: CallContext) => Promise<void>;

/** A resource in the journal. */
export interface JournalledResource extends Resource {
  /** Names the {@link ResourceDeleter} that can delete it. */
  owner: string;
}

export const journalDocument: StoredDocument<{ resources: JournalledResource[] }> = storedDocument(
  'journal',
  z.object({
    resources: z.array(
      z.object({ id: z.string(), owner: z.string(), kind: z.string(), details: jsonObjectSchema }),
    ),
  }),
);

/** Names no record, so deleting it proves a lease and needs no free space. */
const leaseProbe = 'lease-probe';
/** A call that failed after this long met silence, and its repeat would take as long again. */
const silenceMs = 10_000;
/** After this many deletions in a row that could not connect, a sweep leaves the rest of that owner's for later. */
const maxUnreachable = 2;

/** The durable list of what has been created and not yet deleted or handed over, oldest first. */
export class Journal {
  private readonly saving = createMutex();
  /** While it has an entry of this owner, something waits for the run, so no deletion is repeated against silence. */
  urgentOwner: string | undefined;
  private readonly silentOwners = new Map<string, DroverError>();

  private constructor(
    private readonly records: Records,
    private readonly deleters: Readonly<Record<string, ResourceDeleter>>,
    private readonly emit: EventListener,
    private entries: JournalledResource[],
  ) {}

  static async open(
    records: Records,
    deleters: Readonly<Record<string, ResourceDeleter>>,
    emit: EventListener,
  ): Promise<Journal> {
    return new Journal(records, deleters, emit, (await journalDocument.load(records))?.resources ?? []);
  }

  has(id: string): boolean {
    return this.entries.some((entry) => entry.id === id);
  }

  ownedBy(owners: readonly string[]): JournalledResource[] {
    return this.entries.filter(({ owner }) => owners.includes(owner));
  }

  /** Takes in what another run has tracked. */
  async adopt(resources: JournalledResource[]): Promise<void> {
    const others = this.entries.filter((entry) => !resources.some(({ id }) => id === entry.id));
    this.entries = [...others, ...resources];
    await this.save();
  }

  async track(owner: string, kind: string, details: JsonObject): Promise<Resource> {
    if (!this.deleters[owner]) {
      throw new DroverError('CONTRACT_VIOLATION', `"${owner}" tracks a ${kind} but has no way to delete it.`);
    }
    const id = randomUUID();
    this.entries.push({ id, owner, kind, details });
    await this.save();
    this.emit({ type: 'resource-track', owner, kind, id });
    return { id, kind, details };
  }

  async update(id: string, details: JsonObject): Promise<void> {
    this.entries = this.entries.map((entry) =>
      entry.id === id ? { ...entry, details: { ...entry.details, ...details } } : entry,
    );
    await this.save();
  }

  /** Drops an entry and leaves the thing itself. */
  async forget(id: string): Promise<void> {
    if (!this.has(id)) return;
    this.entries = this.entries.filter((entry) => entry.id !== id);
    await this.save();
  }

  get isUrgent(): boolean {
    return this.entries.some(({ owner }) => owner === this.urgentOwner);
  }

  /** @throws `LEASE_LOST`, since what the journal lists may then be another run's. */
  proveLease(): Promise<void> {
    return this.records.delete([leaseProbe]);
  }

  /** Cancelling a run does not cancel its cleanup, and the deadline is the deleter's own. */
  async release(id: string, attempts = 3): Promise<void> {
    const entry = this.entries.find((each) => each.id === id);
    const deleter = entry && this.deleters[entry.owner];
    if (!entry || !deleter) return;
    const { owner, ...resource } = entry;
    const silence = this.isUrgent && this.silentOwners.get(owner);
    if (silence) throw silence;
    await this.proveLease();
    const context = { signal: new AbortController().signal, emit: this.emit };
    const startedAt = performance.now();
    const mayRepeat = (error: DroverError): boolean => {
      const isSilent = this.isUrgent && performance.now() - startedAt > silenceMs;
      if (isSilent) this.silentOwners.set(owner, error);
      return !isSilent;
    };
    await retry(() => deleter(resource, context), { attempts, delayMs: 250, mayRepeat });
    await this.forget(id);
    this.emit({ type: 'resource-release', owner, kind: entry.kind, id });
  }

  /** The chosen resources in the order of their deletion: newest first. */
  choose(chosen: (resource: JournalledResource) => boolean): JournalledResource[] {
    return this.entries.filter(chosen).reverse();
  }

  /** Deletes the chosen resources. It goes on after a failure, and returns a line for each. */
  async sweep(chosen: (id: string, owner: string) => boolean): Promise<string[]> {
    const failures: string[] = [];
    const unreachable = new Map<string, DroverError[]>();
    for (const { id, owner, kind } of this.choose((entry) => chosen(entry.id, entry.owner))) {
      const earlier = unreachable.get(owner) ?? [];
      try {
        if (earlier.length >= maxUnreachable) throw earlier.at(-1);
        await this.release(id);
        unreachable.delete(owner);
      } catch (thrown) {
        const error = toDroverError(thrown);
        if (error.code === 'CONNECTION_FAILED') unreachable.set(owner, [...earlier, error]);
        failures.push(`Could not delete the ${owner} ${kind} ${id}: ${error.message}`);
      }
    }
    return failures;
  }

  private save(): Promise<void> {
    return this.saving(() =>
      this.entries.length > 0
        ? journalDocument.save(this.records, { resources: this.entries })
        : this.records.delete([journalDocument.name]),
    );
  }
}
