import type { CallOptions } from '../contracts/call.js';
import type { Volume } from '../contracts/import-provider.js';
import { type DroverError, isDroverError } from '../errors.js';
import { type JournalledResource, journalDocument } from '../steps/journal.js';
import type { StateStore } from '../store/state-store.js';
import { mapConcurrently } from '../toolkit/pool.js';
import type { Deployment, RestorePoint } from './results.js';
import {
  availablePoints,
  type EndpointRef,
  heldResources,
  type ReplicaState,
  stateDocument,
} from './state.js';

/** What the store knows of a replica. */
export interface ReplicaStatus {
  id: string;
  /** The machine, as it was named when the replica was created. */
  vm: string;
  source: EndpointRef;
  target: EndpointRef;
  /** The volumes that it has on the target, also before its first complete sync. */
  volumes: { diskId: string; volume: Volume }[];
  /** Oldest first. */
  restorePoints: RestorePoint[];
  /** How many restore points it keeps. Absent if that was never set. */
  keepRestorePoints?: number;
  deployments: Deployment[];
  /** `starting` means that a cutover was killed after creating its machine; run it again to finish. */
  cutover: 'none' | 'starting' | 'done';
  /** In use by a run under way, or left by one that was killed. `cleanup` deletes them. */
  temporaryResources: JournalledResource[];
}

export async function statusOf(store: StateStore, id: string, state: ReplicaState): Promise<ReplicaStatus> {
  const journal = await store.peek(id, journalDocument.name);
  const resources = journal ? journalDocument.decode(journal).resources : [];
  const held = new Set(heldResources(state));
  const { vm, source, target, cutover } = state;
  return {
    id,
    vm,
    source,
    target,
    volumes: state.volumes
      .filter(({ missingSince }) => !missingSince)
      .map(({ diskId, volume }) => ({ diskId, volume })),
    restorePoints: availablePoints(state).map(({ point }) => point),
    ...(state.keepRestorePoints && { keepRestorePoints: state.keepRestorePoints }),
    deployments: state.deployments.map(({ deployment }) => deployment),
    cutover: cutover ? (cutover.done ? 'done' : 'starting') : 'none',
    temporaryResources: resources.filter((resource) => !held.has(resource.id)),
  };
}

/** Options of {@link listReplicas}. */
export interface ListReplicasOptions extends CallOptions {
  /** Is told of each replica whose state is damaged or from a newer release. Default: such a one fails the listing. */
  onUnreadable?: ((id: string, error: DroverError) => void) | undefined;
}

/** The status of every replica in a store, by id. It takes no lease and contacts no platform. */
export async function listReplicas(
  store: StateStore,
  options: ListReplicasOptions = {},
): Promise<ReplicaStatus[]> {
  const read = async (id: string, signal: AbortSignal): Promise<ReplicaStatus[]> => {
    const content = await store.peek(id, stateDocument.name, { signal });
    try {
      return content ? [await statusOf(store, id, stateDocument.decode(content))] : [];
    } catch (error) {
      if (!options.onUnreadable || !isDroverError(error, 'INVALID_STATE')) throw error;
      options.onUnreadable(id, error);
      return [];
    }
  };
  return (await mapConcurrently((await store.keys(options)).sort(), 8, read, options.signal)).flat();
}
