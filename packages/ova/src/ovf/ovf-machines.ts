import { type CallOptions, type Concern, DroverError } from '@drover/core';
import { noEffect } from '@drover/core/toolkit';
import { parseXml } from '@drover/core/xml';
import { type ImageFolder, openImage } from '@drover/formats';
import { assemble, damaged } from '../bytes/views.js';
import { diskConcern } from '../machines/image-machine.js';
import { disklessConcerns, type Machine, type OpenedDisk, stemOf } from '../machines/machine.js';
import { type Package, readSmallFile } from '../packages/package.js';
import { evenOutTag } from './dialects.js';
import { diskDefinitions, type Envelope, listedFiles, type OvfDisk } from './disks.js';
import { chooseDeploymentOption, deploymentOptions } from './items.js';
import { decompressed, openStored } from './referenced-file.js';
import { unreadDiskConcerns } from './unread-disks.js';
import { readVirtualSystem } from './virtual-system.js';

async function openDisk(
  files: Package,
  { disk, file, format }: OvfDisk,
  options: CallOptions,
): Promise<OpenedDisk> {
  if (!file) return assemble(disk.id, disk.sizeBytes, []);
  const stored = await openStored(files, file, options);
  const content = await decompressed(files, file, stored, options);
  const folder: ImageFolder = {
    open: async (name, call) => (name === file.path ? content : files.open(name, call)),
  };
  const image = await openImage(file.path, { ...options, folder, format });
  // A raw image has no structure that would show it to be cut short.
  if (
    image.format === 'raw' &&
    image.sizeBytes < disk.sizeBytes &&
    stored.bytes.sizeBytes !== file.sizeBytes
  ) {
    await image.close();
    throw damaged(file.href, `it has ${image.sizeBytes} bytes, and the descriptor says ${disk.sizeBytes}`);
  }
  const warnings = [...image.warnings];
  if (disk.sizeBytes > 0 && image.sizeBytes !== disk.sizeBytes) {
    warnings.push(
      `The descriptor gives disk ${disk.id} ${disk.sizeBytes} bytes, but its image has ${image.sizeBytes}, which counts.`,
    );
  }
  if (file.sizeBytes !== undefined && stored.bytes.sizeBytes !== file.sizeBytes) {
    warnings.push(
      `The descriptor gives ${file.href} ${file.sizeBytes} bytes, but it has ${stored.bytes.sizeBytes}.`,
    );
  }
  return { ...image, warnings };
}

function optionConcerns({ name, root, option }: Envelope, wanted: string | undefined): Concern[] {
  const { ids } = deploymentOptions(root);
  if (ids.length === 0) {
    return wanted === undefined ? [] : [noEffect('deployment_option', `since ${name} offers none`)];
  }
  const message = `The deployment option is "${option}". Set deployment_option to choose among: ${ids.join(', ')}.`;
  return wanted === undefined && ids.length > 1
    ? [{ severity: 'info', code: 'deployment-option', message }]
    : [];
}

/** The machines of one descriptor, in document order. It reads no disk, and reports missing ones as concerns. */
export async function ovfMachines(
  files: Package,
  name: string,
  wantedOption: string | undefined,
  options: CallOptions,
): Promise<Machine[]> {
  const root = parseXml(await readSmallFile(files, name, options), name, { adjust: evenOutTag });
  // A raw disk would be copied as its ciphertext, with no sign of that.
  if (root.first('EncryptionSection'))
    throw new DroverError(
      'UNSUPPORTED',
      `${name} is of an encrypted package. Decrypt it, or export it plainly.`,
    );
  const systems = root.name === 'envelope' ? root.find('VirtualSystem') : [];
  if (systems.length === 0) {
    throw new DroverError(
      'INVALID_INPUT',
      `${name} is no OVF descriptor, or describes no machine. Export it again.`,
    );
  }
  const option = chooseDeploymentOption(root, wantedOption, name);
  const envelope = { name, root, definitions: diskDefinitions(root), option };
  const fileNames = listedFiles(envelope).map(([, { path }]) => path);
  const read = systems.map((system) => readVirtualSystem(system, envelope, stemOf(name)));
  const unread = unreadDiskConcerns(read, envelope);

  const machines: Machine[] = [];
  for (const [index, { vm, disks }] of read.entries()) {
    vm.concerns.push(
      ...optionConcerns(envelope, wantedOption),
      ...(unread[index] ?? []),
      ...disklessConcerns(vm),
    );
    for (const { file, disk } of disks) {
      if (file)
        await openStored(files, file, options).catch((error: unknown) =>
          vm.concerns.push(diskConcern(error, disk.id)),
        );
    }
    const open = async (id: string, call: CallOptions): Promise<OpenedDisk> => {
      const found = disks.find(({ disk }) => disk.id === id);
      if (found) return openDisk(files, found, call);
      throw new DroverError('NOT_FOUND', `${vm.name} has no disk ${id}.`);
    };
    machines.push({ vm, files, fileNames, descriptor: name, openDisk: open });
  }
  return machines;
}
