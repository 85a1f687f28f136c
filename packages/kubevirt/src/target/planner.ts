import type { CallOptions } from '@drover/core';
import { Findings } from '@drover/core/toolkit';
import { type Cluster, ifVisible } from '../api/cluster.js';
import type { KindName, ObjectOf } from '../api/kinds.js';
import type { KubevirtTargetOptions } from './options.js';

/** What all the calls of one target share. */
export interface TargetSetup {
  cluster: Cluster;
  options: KubevirtTargetOptions;
}

/** Plans for a check and for the work itself alike. It looks at each thing once, so it lasts for one call. */
export class Planner implements TargetSetup {
  readonly findings: Findings = new Findings();
  readonly cluster: Cluster;
  readonly options: KubevirtTargetOptions;
  readonly call: CallOptions;
  private readonly answers = new Map<string, Promise<unknown>>();

  constructor({ cluster, options }: TargetSetup, { signal }: CallOptions) {
    [this.cluster, this.options, this.call] = [cluster, options, { signal }];
  }

  all<N extends KindName>(kind: N): Promise<ObjectOf<N>[]> {
    return this.once(kind, () => this.cluster.list(kind, this.call));
  }

  /** None where the account may not look, or the cluster has no such kind. */
  async visible<N extends KindName>(kind: N): Promise<ObjectOf<N>[]> {
    return (await ifVisible(this.all(kind))) ?? [];
  }

  hasCdi(): Promise<boolean> {
    return this.once(
      'cdi',
      async () => (await this.cluster.versionOf('data-volume', this.call)) !== undefined,
    );
  }

  private once<T>(key: string, ask: () => Promise<T>): Promise<T> {
    if (!this.answers.has(key)) this.answers.set(key, ask());
    return this.answers.get(key) as Promise<T>;
  }
}
