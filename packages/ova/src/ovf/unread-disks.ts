// Compares what a descriptor declares with what was really read, so that no disk is dropped in silence.
import type { Concern } from '@drover/core';
import type { XmlElement } from '@drover/core/xml';
import { warning } from '../machines/machine.js';
import { type Envelope, isImageFile, listedFiles, type OvfDisk, parseResource } from './disks.js';
import { appliesTo, itemsOf } from './items.js';
import type { ReadSystem } from './virtual-system.js';

/** A `Disk` element, or an image among the files that no such element has. */
interface Declared {
  id: string;
  isFile: boolean;
  /** The file that holds its data. */
  href: string | undefined;
  /** VirtualBox's own section names a disk by it. */
  uuid?: string | undefined;
  isAmong(disks: OvfDisk[]): boolean;
}

function declaredDisks(envelope: Envelope): Declared[] {
  const { definitions } = envelope;
  const listed = listedFiles(envelope);
  const files = new Map(listed);
  const values = (attribute: string): Set<string | undefined> =>
    new Set(definitions.flatMap((each) => each.attribute(attribute) ?? []));
  // A delta is refused, which covers its parent.
  const parents = values('parentRef');
  const usedFiles = values('fileRef');
  const disks = definitions.map((definition): Declared => {
    const id = definition.attribute('diskId') ?? '';
    const fileId = definition.attribute('fileRef') || undefined;
    const isTwin = ({ definition: other }: OvfDisk): boolean =>
      other?.attribute('diskId') === id && (other.attribute('fileRef') || undefined) === fileId;
    return {
      id,
      isFile: false,
      href: fileId && (files.get(fileId)?.href ?? fileId),
      uuid: definition.attribute('uuid'),
      isAmong: (read) => read.some(isTwin),
    };
  });
  const images = listed
    .filter(([id, file]) => isImageFile(file) && !(usedFiles.has(id) && files.get(id)?.path === file.path))
    .map(
      ([id, { href, path }]): Declared => ({
        id,
        isFile: true,
        href,
        isAmong: (read) => read.some(({ file }) => file?.path === path),
      }),
    );
  return [...disks.filter(({ id }) => !parents.has(id)), ...images];
}

function isNamedIn(element: XmlElement, { id, isFile, uuid }: Declared): boolean {
  const isThis = ({ content }: XmlElement): boolean => {
    const resource = parseResource(content.trim());
    return resource.isFile === isFile && (resource.id === id || resource.id.endsWith(`/${id}`));
  };
  const hasUuid = (image: XmlElement): boolean => Boolean(uuid && image.attribute('uuid')?.includes(uuid));
  return element.find('HostResource').some(isThis) || element.find('Image').some(hasUuid);
}

const titleOf = ({ id, isFile, href }: Declared): string =>
  isFile ? `the image ${href}` : `the disk ${id}${href ? ` (${href})` : ''}`;

function lost(disk: Declared, cause: string, descriptor: string): Concern {
  const fix = disk.isFile
    ? 'Name it in the fileRef of a Disk there, or take it out'
    : 'Give it an Item of ResourceType 17 there, or take it out';
  const message = `${descriptor} declares ${titleOf(disk)}, ${cause}, so its data would be lost. ${fix}.`;
  return { severity: 'error', code: 'unread-disk', message };
}

/** For a disk that the machine names, and that was not read. A CD or a floppy has its own concern. */
function namedDiskConcerns(
  disk: Declared,
  { vm, system, hardware }: ReadSystem,
  envelope: Envelope,
): Concern[] {
  const isHere = (element: XmlElement): boolean => isNamedIn(element, disk);
  const items = itemsOf(hardware, envelope.option).filter(({ elements }) => elements.some(isHere));
  if (items.some(({ takesMedia }) => takesMedia)) return [];
  const leftOut = (where: string): Concern =>
    warning('disk-not-copied', `${vm.name} has ${titleOf(disk)} only ${where}, so it is not copied.`);
  const isOfOtherOption =
    items.some(({ elements }) => elements.length > 1) ||
    hardware?.children.some((each) => isHere(each) && !appliesTo(each, envelope.option));
  if (isOfOtherOption) {
    const concern = leftOut('in another deployment option');
    return [disk.href ? concern : { ...concern, severity: 'info' }];
  }
  const isOfOtherHardware = system
    .all('VirtualHardwareSection')
    .some((each) => each !== hardware && isHere(each));
  if (isOfOtherHardware && vm.disks.length > 0) return [leftOut('in its hardware for another hypervisor')];
  if (disk.href) return [lost(disk, `which ${vm.name} has in a way that is not understood`, envelope.name)];
  // An empty drive has its own concern, too.
  return items.length > 0 ? [] : [leftOut('on a device that is not understood')];
}

/** For a disk that no machine names. It is taken to be the missing one of a machine that lacks a disk. */
function strayDiskConcern(disk: Declared, { vm, disks }: ReadSystem, { name }: Envelope): Concern {
  const lacksDisk =
    disks.length === 0 ||
    vm.concerns.some(({ code }) => code === 'empty-drive') ||
    (disk.isFile && disks.some(({ file }) => !file));
  return disk.href && lacksDisk
    ? lost(disk, `which no drive of ${vm.name} holds`, name)
    : warning(
        'unattached-disk',
        `${name} defines ${titleOf(disk)}, but no machine has it, so it is not copied.`,
      );
}

/** The concerns of each machine, in the order of `systems`. */
export function unreadDiskConcerns(systems: ReadSystem[], envelope: Envelope): Concern[][] {
  const declared = declaredDisks(envelope);
  const strays = declared.filter(
    (disk) => !systems.some(({ disks, system }) => disk.isAmong(disks) || isNamedIn(system, disk)),
  );
  return systems.map((each) => [
    ...declared
      .filter((disk) => !disk.isAmong(each.disks) && isNamedIn(each.system, disk))
      .flatMap((disk) => namedDiskConcerns(disk, each, envelope)),
    ...strays.map((disk) => strayDiskConcern(disk, each, envelope)),
  ]);
}
