import {
  type CloneRequest,
  DroverError,
  type ProviderContext,
  type Volume,
  type VolumeSnapshot,
} from '@drover/core';
import { dnsLabel, withScope } from '@drover/core/toolkit';
import { z } from 'zod';
import { ifVisible } from '../api/cluster.js';
import type { Claim } from '../api/objects.js';
import { capacityOf } from '../api/objects.js';
import { amountOf, quantityOf } from '../api/quantity.js';
import { referenceTo } from '../exports/export.js';
import { createOwned } from '../resources.js';
import {
  bindAtOnce,
  createClaim,
  createDataVolume,
  type Naming,
  selectedNode,
  untilPhase,
} from './claims.js';
import { Planner, type TargetSetup } from './planner.js';
import { snapshotClassOf, storageClassOf } from './storage.js';

/** What a restore point knows of its claim, which may be gone when it is deployed. */
const pointSchema = z.object({
  kind: z.enum(['volume-snapshot', 'claim']),
  sizeBytes: z.int(),
  node: z.string().optional(),
  spec: z.object({
    storageClassName: z.string().optional(),
    volumeMode: z.string().optional(),
    accessModes: z.array(z.string()).optional(),
    resources: z.object({ requests: z.object({ storage: z.string() }) }),
  }),
});
type Point = z.infer<typeof pointSchema>;

function pointOf(claim: Claim, { sizeBytes }: Volume): Point {
  const { storageClassName, volumeMode, accessModes } = claim.spec;
  const spec = {
    storageClassName,
    volumeMode,
    accessModes,
    resources: { requests: { storage: quantityOf(capacityOf(claim)) } },
  };
  return { kind: 'claim', sizeBytes, spec, node: claim.metadata.annotations?.[selectedNode] };
}

/** The node that a copy is made for. A provisioner makes none for a node that is gone. */
async function nodeOf({ cluster, call }: Planner, { node }: Point): Promise<string | undefined> {
  const isGone = node && (await ifVisible(cluster.find('node', node, call).then((found) => !found)));
  return isGone ? undefined : node;
}

/** Resolves once the copy has its data. One that waited for a user would change or be lost with its source meanwhile. */
async function copyPoint(
  planner: Planner,
  name: string,
  point: Point,
  naming: Naming,
  context: ProviderContext,
): Promise<string> {
  const [{ cluster }, { kind, spec }] = [planner, point];
  const wait = { signal: context.signal, copiesData: true };
  const node = await nodeOf(planner, point);
  const annotations = { ...naming.annotations, ...(node && { [selectedNode]: node }) };
  // A claim that CDI has bound at once names no node either.
  const needsCdi =
    !node &&
    (await storageClassOf(planner, spec.storageClassName)).volumeBindingMode === 'WaitForFirstConsumer';
  if ((needsCdi || kind === 'claim') && (await planner.hasCdi())) {
    const source = { [kind === 'claim' ? 'pvc' : 'snapshot']: { namespace: cluster.namespace, name } };
    const made = await createDataVolume(
      cluster,
      { ...naming, annotations: { ...annotations, ...bindAtOnce } },
      source,
      spec,
      context,
    );
    await untilPhase(cluster, 'data-volume', made, ['Succeeded'], wait);
    return made;
  }
  if (needsCdi)
    throw new DroverError(
      'UNSUPPORTED',
      `Claims of ${spec.storageClassName} are made for a node, and that of ${name} is gone. Install CDI, which can choose another.`,
    );
  const made = await createClaim(
    cluster,
    { ...naming, annotations },
    { ...spec, dataSource: referenceTo(kind, name) },
    context,
  );
  await untilPhase(cluster, 'claim', made, ['Bound'], wait);
  return made;
}

export async function snapshotVolume(
  setup: TargetSetup,
  volume: Volume,
  context: ProviderContext,
): Promise<VolumeSnapshot> {
  const [{ cluster }, planner] = [setup, new Planner(setup, context)];
  const point = pointOf(await cluster.get('claim', volume.id, context), volume);
  const naming = {
    prefix: volume.id
      .replace(/[0-9a-f]+$/, 'point')
      .slice(-52)
      .replace(/^-+/, ''),
  };
  const volumeSnapshotClassName = await snapshotClassOf(
    planner,
    await storageClassOf(planner, point.spec.storageClassName),
  );
  if (!volumeSnapshotClassName)
    return { id: await copyPoint(planner, volume.id, point, naming, context), details: point };
  const spec = { volumeSnapshotClassName, source: { persistentVolumeClaimName: volume.id } };
  const { name } = await createOwned(cluster, 'volume-snapshot', { ...naming, content: { spec } }, context);
  // The controller shows passing errors too, and goes on trying.
  const { restoreSize } = await cluster.until(
    'volume-snapshot',
    name,
    (now) => now?.status?.readyToUse === true && now.status,
    {
      signal: context.signal,
      explain: (last) =>
        `The snapshot of ${volume.id} is not ready (${last?.status?.error?.message ?? 'no error'}; see disable_volume_snapshots)`,
    },
  );
  const storage = quantityOf(
    Math.max(amountOf(restoreSize), amountOf(point.spec.resources.requests.storage)),
  );
  return {
    id: name,
    details: {
      ...point,
      kind: 'volume-snapshot',
      spec: { ...point.spec, resources: { requests: { storage } } },
    },
  };
}

export async function cloneSnapshot(
  setup: TargetSetup,
  { vm, disk, snapshot }: CloneRequest,
  context: ProviderContext,
): Promise<Volume> {
  const point = pointSchema.parse(snapshot.details);
  // A claim would wait for good for a source that is not there.
  await setup.cluster.get(point.kind, snapshot.id, context);
  const naming = {
    name: disk.volumeName,
    prefix: `${dnsLabel(vm.name, 40)}-disk-${vm.disks.findIndex(({ id }) => id === disk.id)}`,
  };
  const id = await copyPoint(new Planner(setup, context), snapshot.id, point, naming, context);
  return { id, sizeBytes: point.sizeBytes, details: {} };
}

/** It goes through a snapshot where it can, since a driver that takes those need not clone. */
export async function copyClaim(
  setup: TargetSetup,
  { claim, volume }: { claim: Claim; volume: Volume },
  naming: Naming,
  context: ProviderContext,
): Promise<string> {
  const planner = new Planner(setup, context);
  if (!(await snapshotClassOf(planner, await storageClassOf(planner, claim.spec.storageClassName))))
    return copyPoint(planner, volume.id, pointOf(claim, volume), naming, context);
  return withScope(context, async (scope) => {
    const snapshot = await snapshotVolume(setup, volume, scope);
    const name = await copyPoint(planner, snapshot.id, pointSchema.parse(snapshot.details), naming, context);
    await scope.releaseAll();
    return name;
  });
}

/**
 * Copies a block claim into one of `volume.sizeBytes`, or resolves to `undefined` without CDI. A driver may refuse a
 * copy of another size, and the claim would then wait for good. CDI expands the copy, or moves the bytes itself.
 */
export async function enlargeClaim(
  setup: TargetSetup,
  { claim, volume }: { claim: Claim; volume: Volume },
  naming: Naming,
  context: ProviderContext,
): Promise<string | undefined> {
  const planner = new Planner(setup, context);
  if (!(await planner.hasCdi())) return undefined;
  const point = pointOf(claim, volume);
  const spec = { ...point.spec, resources: { requests: { storage: quantityOf(volume.sizeBytes) } } };
  return copyPoint(planner, volume.id, { ...point, spec }, naming, context);
}
