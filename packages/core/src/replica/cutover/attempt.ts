import type { DeployedVm } from '../../contracts/import-provider.js';
import type { ReplicaState } from '../state.js';

/** What a run knows of its own cutover. It is kept in memory, so that undoing it needs no store. */
export interface CutoverAttempt {
  /** The state as the source was shut down. */
  before?: ReplicaState;
  /** Present once the state holds the new machine, which may then be started. */
  machine?: {
    vm: DeployedVm;
    /** What `createVm` tracked, without the volumes. */
    resources: string[];
  };
  /** Present if that machine was asked to start, and did not. */
  failedStart?: {
    keepsMachine: boolean;
    /** Whether the target answered every request with a refusal, so that none can still take effect. */
    wasRefused: boolean;
  };
}
