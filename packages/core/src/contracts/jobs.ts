import type { Concern } from '../model/concern.js';
import type { CallOptions } from './call.js';
import type { CallContext, ProviderContext, Resource } from './provider.js';

/** Where a job runs, and as whom. */
export interface JobPlace {
  /** Default: the provider's. */
  namespace?: string | undefined;
  /** The platform's account whose rights it has. Default: the platform's choice. */
  serviceAccount?: string | undefined;
}

/** Asks for one run of a container. All its texts reach the container as they are. */
export interface JobRequest extends JobPlace {
  /** A label for people, from which the platform's names are made. */
  name: string;
  image: string;
  /** Default: the image's. */
  command?: string[] | undefined;
  env: Record<string, string>;
  /** The absolute path of a read-only folder that holds `files`. */
  folder: string;
  /** Contents, by relative path. */
  files: Record<string, string>;
  /** When the platform itself ends it, should the caller have died. Default: never. */
  deadlineMs?: number | undefined;
}

/** What a job is prepared and run with. */
export interface JobContext extends Pick<ProviderContext, 'signal' | 'resources'> {
  /** Receives what the container printed, however it ended. */
  write(text: string): void;
}

/** A job that has not begun. */
export interface PreparedJob {
  /** Runs the container once at most. Rejects with the cause if it cannot start, or fails. */
  run(): Promise<void>;
}

/** A platform's means of running a container to its end. */
export interface JobRunner {
  /** Reports what would keep a job from running there. It creates nothing. */
  check(place: JobPlace, options: CallOptions): Promise<Concern[]>;
  /** Runs nothing, so it is safe to repeat after a failure. */
  prepare(request: JobRequest, context: JobContext): Promise<PreparedJob>;
  /** As a provider's. Deleting a job's resources ends its container. */
  deleteResource(resource: Resource, context: CallContext): Promise<void>;
  /** As a provider's. */
  secrets?(): Iterable<string>;
}
