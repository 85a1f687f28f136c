import { mkdir, rename, rm } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import {
  type DeployedVm,
  DroverError,
  type ProviderContext,
  type Resource,
  type VmRequest,
} from '@drover/core';
import {
  makeFolder,
  syncPath,
  systemErrorCode,
  throwProblems,
  unlessMissing,
  writeFileDurably,
} from '@drover/core/toolkit';
import { acceleratorOf, isAccessible } from '../host.js';
import type { Settings } from '../target/options.js';
import { domainXml } from './domain-xml.js';
import { hardwareOf, machineFolders } from './hardware.js';
import { hardwareConcerns } from './limits.js';
import { readOwner, writeOwner } from './owner-file.js';

const stagingPath = (folder: string, id: string): string => join(dirname(folder), `.drover-${id}`);

export function nameTaken(folder: string): string {
  return `${folder} exists already, and is never overwritten. Choose another name (--name), or move it away.`;
}

/** A folder appears under its name with its owner's mark already in it, or not at all. */
async function claimFolder(folder: string, { resources }: ProviderContext): Promise<string> {
  if (await isAccessible(folder)) throw new DroverError('ALREADY_EXISTS', nameTaken(folder));
  const { id } = await resources.track('machine-folder', { folder });
  const staging = stagingPath(folder, id);
  await makeFolder(dirname(folder));
  await mkdir(staging);
  await writeOwner(staging, { id });
  await rename(staging, folder).catch((cause: unknown) => {
    throw /EEXIST|ENOTEMPTY|ENOTDIR/.test(systemErrorCode(cause) ?? '')
      ? new DroverError('ALREADY_EXISTS', nameTaken(folder), { cause })
      : cause;
  });
  await syncPath(dirname(folder));
  return id;
}

export async function deleteMachineFolder({ id, details }: Resource): Promise<void> {
  const folder = String(details.folder);
  const staging = stagingPath(folder, id);
  const owner = await readOwner(folder);
  // Renamed first, so that a half-deleted folder still carries the proof that it is ours.
  if (owner?.id === id) await unlessMissing(rename(folder, staging));
  await rm(staging, { recursive: true, force: true });
}

/** Moves the clones into the machine's folder, and writes its libvirt XML beside them. */
export async function createMachine(
  settings: Settings,
  { vm, volumes, emulatedDevices }: VmRequest,
  context: ProviderContext,
): Promise<DeployedVm> {
  // Morphing may have chosen SATA since the check, and disks may have been attached.
  if (emulatedDevices) throwProblems(`${vm.name} cannot have emulated devices`, hardwareConcerns('sata', vm));
  const tags: string[] = [];
  for (const folder of machineFolders(settings, vm)) tags.push(await claimFolder(folder, context));
  const devices = emulatedDevices ? ({ disk_bus: 'sata', nic_model: 'e1000e' } as const) : {};
  const hardware = hardwareOf({ ...settings, ...devices }, vm, tags[0] ?? '', await acceleratorOf(settings));
  for (const [index, { path }] of hardware.disks.entries()) {
    await rename(volumes[index]?.id ?? '', path);
    await syncPath(dirname(path));
  }
  const xmlPath = join(hardware.folder, `${basename(hardware.folder)}.xml`);
  await writeFileDurably(xmlPath, domainXml(hardware));
  const disks = hardware.disks.map(({ path, format }) => ({ path, format }));
  return {
    id: hardware.tag,
    name: hardware.name,
    details: { disks, folder: hardware.folder, xmlPath, hardware },
  };
}
