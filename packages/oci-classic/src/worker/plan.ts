import type { Findings } from '@drover/core/toolkit';
import { type Directory, sharedNetwork } from '../api/directory.js';
import { maxVolumes } from '../resources/instances.js';
import type { WorkerSettings } from './options.js';

const defaultImage = '/oracle/public/OL_7.5_UEKR4_x86_64_MIGRATION';

export interface WorkerPlan {
  image: string;
  shape: string;
  /** Absent where it is on the shared network, with a public address. */
  ipNetwork: string | undefined;
}

export async function planWorker(
  directory: Directory,
  settings: WorkerSettings,
  findings: Findings,
): Promise<WorkerPlan | undefined> {
  const { prefix, options, imageOption } = settings;
  const image = await findings.attempt(
    directory.pick(directory.images(), settings.image ?? defaultImage, 'image list', imageOption),
  );
  const shape = await findings.attempt(
    directory.pick(directory.shapes(), settings.shape ?? 'oc3', 'shape', `${prefix}_shape_name`),
  );
  const network = settings.network
    ? await findings.attempt(
        directory.pick(directory.networks(), settings.network, 'network', `${prefix}_network_name`),
      )
    : sharedNetwork;
  if (network?.prefix && options.worker_allowed_cidr)
    findings.noEffect('worker_allowed_cidr', 'on an IP network, where a worker has no public address');
  return (
    image && shape && network && { image: image.id, shape: shape.id, ipNetwork: network.prefix && network.id }
  );
}

export function checkDiskCount(
  { rootGiB }: Pick<WorkerSettings, 'rootGiB'>,
  count: number,
  findings: Findings,
): void {
  if (count <= maxVolumes - (rootGiB ? 1 : 0)) return;
  const fix = rootGiB ? "export_root_disk_size takes one for the worker's own: drop it, or leave" : 'Leave';
  findings.add(
    'error',
    'unsupported',
    `An instance can have ${maxVolumes} volumes, and ${count} are to be copied. ${fix} some disks out.`,
  );
}
