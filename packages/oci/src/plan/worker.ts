import { DroverError } from '@drover/core';
import type { Findings } from '@drover/core/toolkit';
import type { Place } from '../resources/kinds.js';
import type { Directory } from './directory.js';
import { planVnic, type VnicPlan } from './networks.js';
import { chooseShape, defaultShape, GiB, isArm, isBareMetal, type SizedShape, sized } from './shapes.js';

export type Family = 'linux' | 'windows';

export interface WorkerPlan {
  imageId: string;
  shape: SizedShape;
  vnic: VnicPlan & { vcnId: string };
}

const workerDemand = { cpuCount: 4, memoryBytes: 8 * GiB, nicCount: 1 };
const seedDemand = { cpuCount: 1, memoryBytes: 2 * GiB, nicCount: 1 };

async function workerVnic(directory: Directory, place: Place): Promise<WorkerPlan['vnic']> {
  const { migr_subnet_id: name, migr_security_groups, migr_worker_use_public_ip } = directory.options;
  if (!name) throw new DroverError('INVALID_INPUT', "migr_subnet_id is not set. Name the workers' subnet.");
  return planVnic(directory, place, {
    subnet: { name, option: 'migr_subnet_id' },
    groups: { names: migr_security_groups, option: 'migr_security_groups' },
    publicIp: { isWanted: migr_worker_use_public_ip, option: 'migr_worker_use_public_ip' },
  });
}

async function workerImage(directory: Directory, family: Family): Promise<string> {
  const [option, name] = [`migr_image_map.${family}`, directory.options.migr_image_map?.[family]];
  if (!name)
    throw new DroverError(
      'INVALID_INPUT',
      `${option} is not set. Name an image for workers, such as Oracle Linux or Ubuntu.`,
    );
  const { id, operatingSystem } = await directory.image(name, option);
  if (family === 'linux' && /windows/i.test(operatingSystem))
    throw new DroverError('INVALID_INPUT', `${option}: ${name} is an image of Windows. Name one of Linux.`);
  return id;
}

export async function planWorker(
  directory: Directory,
  place: Place,
  family: Family,
  findings: Findings,
): Promise<WorkerPlan | undefined> {
  const { options } = directory;
  const vnic = await findings.attempt(workerVnic(directory, place));
  const imageId = await findings.attempt(workerImage(directory, family));
  const where = imageId
    ? `${place.availabilityDomain}, for the ${family} workers' image,`
    : place.availabilityDomain;
  const shape = await findings.attempt(
    directory
      .shapes(place, imageId)
      .then((all) => chooseShape(all, workerDemand, { options, prefix: 'migr_shape', where }, findings)),
  );
  if (options.migr_security_groups && options.worker_allowed_cidr)
    findings.noEffect('worker_allowed_cidr', 'beside migr_security_groups');
  return vnic && imageId && shape ? { imageId, shape, vnic } : undefined;
}

/** The instance that is launched only for its boot volume. The workers' shape is one that the quotas allow. */
export async function planSeed(
  directory: Directory,
  place: Place,
): Promise<{ shape: SizedShape; vnic: VnicPlan }> {
  const [{ subnetId }, shapes] = [await workerVnic(directory, place), await directory.shapes(place)];
  const wanted = directory.options.migr_shape_name?.toLowerCase();
  const named = shapes.find(
    (each) => each.shape.toLowerCase() === wanted && !isArm(each) && !isBareMetal(each.shape),
  );
  return {
    shape: named ? sized(named, seedDemand) : defaultShape(shapes, seedDemand, 'migr_shape'),
    vnic: { subnetId, nsgIds: [], assignPublicIp: false },
  };
}
