import type { ImageReference } from '@azure/arm-compute';
import { type CallOptions, DroverError } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import type { Findings } from '@drover/core/toolkit';
import type { Azure } from '../api/azure.js';
import { type Cloud, sdk } from '../api/cloud.js';
import { pickSubnet, subnetsIn } from '../api/directory.js';
import type { Place } from '../api/ids.js';
import type { Generation } from '../api/sizes.js';
import type { BlobRef } from '../blobs/accounts.js';
import type { AzureImage, WorkerSettings } from './settings.js';

/** Where a worker runs. */
export interface WorkerSite extends Place {
  /** For its own disk, where it is to get unmanaged ones: a machine cannot have both kinds. */
  container?: BlobRef | undefined;
}

/** What it must be able to hold. */
export interface WorkerLoad {
  dataDisks: number;
  premium: boolean;
}

export interface WorkerPlan {
  image: ImageReference;
  size: string;
  /** Absent where it gets a network of its own. */
  subnetId: string | undefined;
}

/** Generation 2 cannot boot from a blob, nor on Azure Stack Hub. */
function defaultImage(cloud: Cloud, { container }: WorkerSite): AzureImage {
  const isOld = container !== undefined || cloud.versions.arm_compute_api_version !== undefined;
  return { publisher: 'Canonical', offer: 'ubuntu-24_04-lts', sku: isOld ? 'server-gen1' : 'server' };
}

async function findImage(
  cloud: Cloud,
  { image: { value, option } }: WorkerSettings,
  site: WorkerSite,
  call: CallOptions,
): Promise<{ image: ImageReference; generation: Generation }> {
  const { virtualMachineImages } = await cloud.compute();
  const { publisher, offer, sku, version = 'latest' } = value ?? defaultImage(cloud, site);
  const path = [site.location, publisher, offer, sku] as const;
  const title = `${publisher}:${offer}:${sku}:${version}`;
  const versions = (await unlessRefused(virtualMachineImages.list(...path, sdk(call)), 404)) ?? [];
  const found = versions.findLast(({ name }) => version === 'latest' || name === version);
  if (!found)
    throw new DroverError(
      'NOT_FOUND',
      `${option}: ${site.location} has no image ${title}. Name one that "az vm image list" shows.`,
    );
  const { hyperVGeneration, plan } = await virtualMachineImages.get(...path, found.name, sdk(call));
  if (plan)
    throw new DroverError(
      'UNSUPPORTED',
      `${option}: ${title} must be purchased. Name an image without a plan.`,
    );
  if (hyperVGeneration === 'V2' && site.container)
    throw new DroverError(
      'UNSUPPORTED',
      `${option}: ${title} is of generation 2, which takes no page blobs. Name one of generation 1.`,
    );
  return { image: { publisher, offer, sku, version }, generation: hyperVGeneration === 'V2' ? 'V2' : 'V1' };
}

async function findSubnet(
  cloud: Cloud,
  { subnet, usesPublicIp }: WorkerSettings,
  site: WorkerSite,
  call: CallOptions,
): Promise<{ subnetId: string | undefined }> {
  if (subnet.value)
    return { subnetId: pickSubnet(await subnetsIn(cloud, site, call), site, subnet.value, subnet.option).id };
  if (usesPublicIp.value !== false) return { subnetId: undefined };
  throw new DroverError(
    'INVALID_INPUT',
    `${usesPublicIp.option} is off, so workers need a subnet that can be reached from here. Name one in ${subnet.option}.`,
  );
}

export async function planWorker(
  { cloud, sizes }: Azure,
  settings: WorkerSettings,
  { site, load }: { site: WorkerSite; load: WorkerLoad },
  findings: Findings,
  call: CallOptions,
): Promise<WorkerPlan | undefined> {
  const image = await findings.attempt(findImage(cloud, settings, site, call));
  const network = await findings.attempt(findSubnet(cloud, settings, site, call));
  const wish = { location: site.location, wanted: settings.size.value, option: settings.size.option };
  const needs = {
    ...load,
    cpuCount: 2,
    memoryBytes: 4 * 2 ** 30,
    nics: 1,
    generation: image?.generation ?? 'V1',
  };
  const size = await findings.attempt(sizes.choose(wish, needs, findings, call));
  return image && network && size && { image: image.image, size: size.name, ...network };
}
