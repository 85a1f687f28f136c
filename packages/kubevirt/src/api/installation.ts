import type { CallOptions } from '@drover/core';
import { type Cluster, ifVisible } from './cluster.js';
import type { Installation } from './objects.js';

/** KubeVirt's own settings, where the account may read them. */
export const installationOf = async (
  cluster: Cluster,
  { signal }: CallOptions,
): Promise<Installation | undefined> =>
  (await ifVisible(cluster.list('installation', { namespace: null, signal })))?.[0];

/** Its major and minor release as one number, such as 106 for 1.6. */
export function releaseOf(installation: Installation | undefined): number | undefined {
  const [, major, minor] = /^v?(\d+)\.(\d+)/.exec(installation?.status?.observedKubeVirtVersion ?? '') ?? [];
  return major ? Number(major) * 100 + Number(minor) : undefined;
}

/** Whether a beta feature is surely off. Newer releases have those on unless they are disabled. */
export function lacksGate(installation: Installation | undefined, gate: string): boolean {
  const { featureGates = [], disabledFeatureGates = [] } =
    installation?.spec.configuration?.developerConfiguration ?? {};
  return (
    !featureGates.includes(gate) &&
    (disabledFeatureGates.includes(gate) || (releaseOf(installation) ?? 109) < 109)
  );
}
