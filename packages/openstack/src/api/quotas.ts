import type { CallOptions } from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import type { Findings, Quota } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Cloud } from './cloud.js';

type Limited = 'nova' | 'cinder' | 'neutron';
type Quotas = Map<string, Quota>;

const usage = z.object({
  limit: z.number(),
  in_use: z.number().optional(),
  used: z.number().optional(),
  reserved: z.number().default(0),
});

/** Resolves to `undefined` where the cloud does not tell. */
export async function readQuotas(
  cloud: Cloud,
  service: Limited,
  { signal }: CallOptions,
): Promise<Quotas | undefined> {
  const { projectId } = await cloud.session({ signal });
  const [target, key, query] = (
    {
      nova: [urlPath`/os-quota-sets/${projectId}/detail`, 'quota_set', {}],
      cinder: [urlPath`/os-quota-sets/${projectId}`, 'quota_set', { usage: 'true' }],
      neutron: [urlPath`/quotas/${projectId}/details`, 'quota', {}],
    } as const
  )[service];
  const all = z.record(z.string(), usage.optional().catch(undefined));
  const found = await unlessRefused(cloud[service].get(target, key, all, { query, signal }), 403, 404);
  const entries = Object.entries(found ?? {}).flatMap(([name, each]): [string, Quota][] =>
    each ? [[name, { limit: each.limit, used: (each.in_use ?? each.used ?? 0) + each.reserved }]] : [],
  );
  return found && new Map(entries);
}

/** How much of each quota some work takes, by the service's own names. */
export class Needs {
  private readonly amounts: Record<Limited, Map<string, number>> = {
    nova: new Map(),
    cinder: new Map(),
    neutron: new Map(),
  };
  private largestVolumeGiB = 0;

  add(service: Limited, amounts: Record<string, number>): this {
    const own = this.amounts[service];
    for (const [name, amount] of Object.entries(amounts)) own.set(name, (own.get(name) ?? 0) + amount);
    return this;
  }

  /** Cinder limits these in all, and for each volume type. */
  addStorage(kind: 'volumes' | 'snapshots', sizeGiB: number, type: string | undefined): this {
    if (kind === 'volumes') this.largestVolumeGiB = Math.max(this.largestVolumeGiB, sizeGiB);
    for (const suffix of type ? ['', `_${type}`] : [''])
      this.add('cinder', { [kind + suffix]: 1, [`gigabytes${suffix}`]: sizeGiB });
    return this;
  }

  /** Adds the most that any of some stages takes, where one ends before the next begins. */
  addPeakOf(...stages: Needs[]): this {
    for (const service of ['nova', 'cinder', 'neutron'] as const) {
      for (const name of new Set(stages.flatMap(({ amounts }) => [...amounts[service].keys()])))
        this.add(service, {
          [name]: Math.max(...stages.map(({ amounts }) => amounts[service].get(name) ?? 0)),
        });
    }
    this.largestVolumeGiB = Math.max(this.largestVolumeGiB, ...stages.map((stage) => stage.largestVolumeGiB));
    return this;
  }

  fitsIn(service: Limited, quotas: Quotas | undefined): boolean {
    return [...this.amounts[service]].every(([name, amount]) => {
      const { limit = -1, used = 0 } = quotas?.get(name) ?? {};
      return limit < 0 || used + amount <= limit;
    });
  }

  async check(cloud: Cloud, findings: Findings, options: CallOptions): Promise<void> {
    for (const service of ['nova', 'cinder', 'neutron'] as const) {
      if (this.amounts[service].size === 0) continue;
      const quotas = await readQuotas(cloud, service, options);
      if (!quotas)
        findings.add(
          'warning',
          'quota-unknown',
          `The quotas of ${service} cannot be read, so they were not checked.`,
        );
      for (const [name, amount] of this.amounts[service])
        findings.checkQuota(name, quotas?.get(name), amount);
      const limit = quotas?.get('per_volume_gigabytes')?.limit ?? -1;
      findings.checkQuota('per_volume_gigabytes', { limit, used: 0 }, this.largestVolumeGiB);
    }
  }
}
