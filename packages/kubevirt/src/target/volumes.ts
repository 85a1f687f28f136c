import {
  type CallContext,
  DroverError,
  type ForkRequest,
  type NewVolume,
  type ProviderContext,
  type Volume,
  type VolumeRequest,
} from '@drover/core';
import { dnsLabel } from '@drover/core/toolkit';
import type { Cluster } from '../api/cluster.js';
import { capacityOf } from '../api/objects.js';
import { alignToMiB } from '../api/quantity.js';
import { createClaim, createDataVolume, type Naming, untilPhase } from './claims.js';
import { Planner, type TargetSetup } from './planner.js';
import { copyClaim, enlargeClaim } from './points.js';
import { type ClaimPlan, planClaim } from './storage.js';

export const replicaNaming = ({ vm, disk }: VolumeRequest): Naming => ({
  prefix: `drover-${dnsLabel(`${vm.name}-${disk.id}`, 40)}`,
  annotations: { description: `Drover's replica of disk ${disk.id} of ${vm.name}` },
});

/** KubeVirt plugs in a claim with a file system only if the disk is on it already, which CDI sees to. */
export async function requireBlank(planner: Planner, { isBlock, spec }: ClaimPlan): Promise<void> {
  if (isBlock || (await planner.hasCdi())) return;
  throw new DroverError(
    'UNSUPPORTED',
    `Claims of ${spec.storageClassName} have a file system, which needs CDI. Install it, or set volume_mode to Block if the class has that.`,
  );
}

export async function createVolume(
  setup: TargetSetup,
  request: VolumeRequest,
  context: ProviderContext,
): Promise<NewVolume> {
  const [{ cluster, options }, planner] = [setup, new Planner(setup, context)];
  const plan = await planClaim(planner, request.disk);
  await requireBlank(planner, plan);
  const { isBlock, spec } = plan;
  const id = await (isBlock
    ? createClaim(cluster, replicaNaming(request), spec, context)
    : createDataVolume(cluster, replicaNaming(request), { blank: {} }, spec, context));
  // One that waits for its first user is bound when the worker takes it.
  if (!plan.waitsForConsumer)
    await untilPhase(cluster, isBlock ? 'claim' : 'data-volume', id, ['Bound', 'Succeeded'], context);
  return {
    id,
    sizeBytes: alignToMiB(request.disk.sizeBytes),
    zeroed: !isBlock || options.volumes_are_zeroed === true,
    details: {},
  };
}

export async function hasVolume(cluster: Cluster, { id }: Volume, context: CallContext): Promise<boolean> {
  const claim = await cluster.findListed('claim', id, context);
  if (!claim || claim.metadata.deletionTimestamp) return false;
  if (claim.status?.phase !== 'Lost') return true;
  // Only the PersistentVolume object is missing, and the storage may well have the data.
  throw new DroverError(
    'PLATFORM_FAILED',
    `The claim ${id} has lost its PersistentVolume. Restore that, or delete the claim to have the disk copied again.`,
  );
}

export async function forkVolume(
  setup: TargetSetup,
  request: ForkRequest,
  context: ProviderContext,
): Promise<Volume | undefined> {
  const { volume } = request;
  const claim = await setup.cluster.get('claim', volume.id, context);
  // One that still waits for its first user holds nothing, and a copy of it would wait for good.
  if (claim.status?.phase !== 'Bound') return undefined;
  const sizeBytes = Math.max(alignToMiB(request.disk.sizeBytes), volume.sizeBytes);
  // A larger claim with a file system would still have the old, small disk.img on it.
  if (sizeBytes > volume.sizeBytes && claim.spec.volumeMode !== 'Block') return undefined;
  const naming = replicaNaming(request);
  const id = await (sizeBytes > capacityOf(claim)
    ? enlargeClaim(setup, { claim, volume: { ...volume, sizeBytes } }, naming, context)
    : copyClaim(setup, { claim, volume }, naming, context));
  return id === undefined ? undefined : { ...volume, id, sizeBytes };
}
