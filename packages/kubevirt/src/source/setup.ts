import type { Cluster } from '../api/cluster.js';
import type { Inventory } from './inventory.js';
import type { KubevirtSourceOptions } from './options.js';

/** What all the calls of one source share. */
export interface SourceSetup {
  cluster: Cluster;
  options: KubevirtSourceOptions;
  inventory: Inventory;
}
