import type { EventListener } from '../events.js';
import type { Choices } from '../model/choices.js';
import type { JsonObject } from '../model/json.js';
import type { CallOptions } from './call.js';
import type { JobRunner } from './jobs.js';
import type { WorkerLender, WorkerPlatform } from './worker.js';

/** Something that was, or was about to be, created on a platform. */
export interface Resource {
  /** A UUID. Put it on the thing itself, as a tag or in its name: it is the proof of ownership. */
  id: string;
  /** The creator's own word for it, such as `snapshot` or `worker`. */
  kind: string;
  /** What is needed to find it again. It is stored, so it holds no secrets. */
  details: JsonObject;
}

/** Records resources so that they are deleted on every path, also after a crash. */
export interface ResourceTracker {
  /** Durably records the intent to create something. Call it first, and tag the thing with the `id`. */
  track(kind: string, details?: JsonObject): Promise<Resource>;
  /** Merges in details that are known only after creation, such as the platform's own id. */
  update(resource: Resource, details: JsonObject): Promise<void>;
  /** Deletes it now. Core decides when everything else goes. */
  release(resource: Resource): Promise<void>;
}

/** What core passes to every provider and morpher call. */
export interface CallContext {
  signal: AbortSignal;
  emit: EventListener;
}

/** What core passes to a check. */
export interface CheckContext extends CallContext {
  /** Whether workers come from a pool, so that the run may need to create none. */
  hasWorkerPool?: boolean;
  /** For a source: whether the machine will be shut down before it is read. */
  shutsDown?: boolean;
}

/** What core passes to a provider call that may create something. */
export interface ProviderContext extends CallContext {
  resources: ResourceTracker;
  /** The pool that the worker routine borrows from. Without one, it boots a worker for the call. */
  workers?: WorkerLender | undefined;
}

/** What sources and targets have in common. Creating a provider contacts nothing. */
export interface Provider {
  readonly contractVersion: 1;
  /** The platform, such as `ova`. */
  readonly name: string;
  /** Says which installation this is, such as a URL or an absolute path. It is stored: no secrets. */
  readonly endpoint: string;
  /** Present where it works through temporary machines, which lets users give it a pool of them. */
  readonly workers?: WorkerPlatform | undefined;
  /** Present where it can run a container to its end, as some hooks need. */
  readonly jobs?: JobRunner | undefined;
  /** What its maps and options may name. It creates nothing. Callers use `listChoices`, which fills the gaps. */
  listChoices?(options?: CallOptions): Promise<Partial<Choices>>;
  /** Logs out, for whoever created it to call when done. It never rejects, and a later call logs in again. */
  close?(): Promise<void>;
  /** The passwords and tokens in use now. Core blanks them in events and errors. */
  secrets?(): Iterable<string>;
  /**
   * Deletes a tracked resource; needed by every provider that tracks any. The resource may never have been
   * created or may be gone already, which is success. Whatever lacks the resource's id must be left alone.
   */
  deleteResource?(resource: Resource, context: CallContext): Promise<void>;
}
