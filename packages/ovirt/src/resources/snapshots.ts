import {
  type CallContext,
  type CallOptions,
  DroverError,
  type ProviderContext,
  type Resource,
} from '@drover/core';
import { unlessRefused, urlPath } from '@drover/core/http';
import { detail, markerOf } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import type { Engine } from '../api/engine.js';
import { type Body, idOf } from '../api/xml.js';

const snapshotsOf = (vmId: string): string => urlPath`/vms/${vmId}/snapshots`;

/** Resolves to its id once it can be read. */
export async function createSnapshot(
  engine: Engine,
  vmId: string,
  disks: Body[],
  context: ProviderContext,
): Promise<string> {
  const { signal } = context;
  const resource = await context.resources.track('snapshot', { vmId });
  const content = {
    description: markerOf(resource),
    persist_memorystate: false,
    disk_attachments: { disk_attachment: disks.map((disk) => ({ disk })) },
  };
  const action = `Taking a snapshot of the machine ${vmId}`;
  const id = idOf(await engine.change(snapshotsOf(vmId), { action, body: ['snapshot', content], signal }));
  const isReady = async (): Promise<boolean> => {
    const snapshot = await engine.find(snapshotsOf(vmId) + urlPath`/${id}`, { signal });
    if (snapshot) return snapshot.text('snapshot_status') === 'ok';
    throw new DroverError(
      'PLATFORM_FAILED',
      `${action} ended with no snapshot. Look at the engine's events.`,
    );
  };
  await engine.until(isReady, { signal, explain: () => `${action} has not ended` });
  return id;
}

/** The disks as a snapshot has them. The `image_id` of each changes when an older snapshot is merged into it. */
export function snapshotDisks(
  engine: Engine,
  vmId: string,
  id: string,
  call: CallOptions,
): Promise<XmlElement[]> {
  return engine.list(snapshotsOf(vmId) + urlPath`/${id}/disks`, call);
}

/** Resolves once it is merged. The engine merges one at a time for a machine, and `delete` waits its turn. */
export async function deleteSnapshot(
  engine: Engine,
  resource: Resource,
  { signal }: CallContext,
): Promise<void> {
  const path = snapshotsOf(detail(resource, 'vmId') ?? '');
  const action = `Deleting the snapshot ${markerOf(resource)}`;
  const findOwn = async (): Promise<XmlElement | undefined> =>
    (await unlessRefused(engine.list(path, { signal }), 404))?.find(
      (each) => each.text('description') === markerOf(resource),
    );
  const own = await findOwn();
  if (!own) return;
  await engine.delete(path + urlPath`/${idOf(own)}`, { action, copiesData: true, signal });
  const isGone = async (): Promise<boolean> => {
    const status = (await findOwn())?.text('snapshot_status');
    if (status === undefined || status === 'locked') return status === undefined;
    throw new DroverError('PLATFORM_FAILED', `${action} had no effect. Look at the engine's events.`, {
      retryable: true,
    });
  };
  await engine.until(isGone, { signal, copiesData: true, explain: () => `${action} has not ended` });
}
