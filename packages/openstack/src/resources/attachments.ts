import { type CallContext, DroverError, type ProviderContext, type Resource } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { detail } from '@drover/core/toolkit';
import { type CinderVolume, failureOf, findVolume, getVolume, untilAvailable } from '../api/cinder.js';
import type { Cloud } from '../api/cloud.js';

const inTransit = ({ status }: CinderVolume): boolean => /^(reserved|attaching|detaching)$/.test(status);
const isOn = (volume: CinderVolume | undefined, serverId: string): boolean =>
  volume?.attachments.some(({ server_id }) => server_id === serverId) ?? false;

/** Attaches a volume to a worker of ours. */
export async function attachVolume(
  cloud: Cloud,
  serverId: string,
  volumeId: string,
  context: ProviderContext,
): Promise<void> {
  const { signal } = context;
  await untilAvailable(cloud, 'volume', volumeId, { signal });
  await context.resources.track('attachment', { serverId, volumeId });
  await cloud.nova.call('POST', urlPath`/servers/${serverId}/os-volume_attachments`, {
    json: { volumeAttachment: { volumeId } },
  });
  // Nova has reserved the volume before it answers, so "available" means that it gave up.
  const isAttached = async (): Promise<boolean> => {
    const volume = await getVolume(cloud, volumeId, context);
    if (volume.status.startsWith('error')) throw await failureOf(cloud, 'volume', volume, context);
    if (volume.status !== 'available') return volume.status === 'in-use' && isOn(volume, serverId);
    throw new DroverError(
      'PLATFORM_FAILED',
      `Nova could not attach the volume ${volumeId} to the worker ${serverId}. Check that the worker's zone reaches that storage.`,
      { retryable: true },
    );
  };
  await cloud.until(isAttached, { signal, explain: () => `The volume ${volumeId} is not yet attached` });
}

/** An attachment takes no tag. Its server, which was made for us and whose id is never reused, is the proof. */
export async function detachVolume(cloud: Cloud, resource: Resource, context: CallContext): Promise<void> {
  const { signal } = context;
  const [serverId = '', volumeId = ''] = [detail(resource, 'serverId'), detail(resource, 'volumeId')];
  const settle = (): Promise<{ volume: CinderVolume | undefined }> =>
    cloud.until(
      async () => {
        const volume = await findVolume(cloud, volumeId, context);
        return !(volume && inTransit(volume)) && { volume };
      },
      { signal, explain: () => `The volume ${volumeId} is still being attached or detached` },
    );
  if (!isOn((await settle()).volume, serverId)) return;
  await cloud.nova.delete(urlPath`/servers/${serverId}/os-volume_attachments/${volumeId}`, { signal });
  if (!isOn((await settle()).volume, serverId)) return;
  throw new DroverError(
    'PLATFORM_FAILED',
    `Nova could not detach the volume ${volumeId} from the worker ${serverId}.`,
    { retryable: true },
  );
}
