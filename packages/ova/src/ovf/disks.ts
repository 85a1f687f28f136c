import { posix } from 'node:path';
import { type Concern, type Disk, type DiskBus, DroverError } from '@drover/core';
import type { XmlElement } from '@drover/core/xml';
import { formatOfName, type ImageFormat } from '@drover/formats';
import { isTrue, positiveInteger, warning } from '../machines/machine.js';
import { appliesTo, type Item, resourceType } from './items.js';
import { toBytes } from './units.js';

/** A file that a descriptor refers to. */
export interface FileReference {
  /** As the descriptor has it. */
  href: string;
  /** Relative to the package. */
  path: string;
  compression?: string | undefined;
  chunkBytes?: number | undefined;
  sizeBytes?: number | undefined;
}

/** A disk, and where its content is. One with no file is empty. */
export interface OvfDisk {
  disk: Disk;
  file?: FileReference | undefined;
  format?: ImageFormat | undefined;
  /** Its `Disk` or `SharedDisk` element, unless its drive says all. */
  definition?: XmlElement | undefined;
}

/** What all the machines of one descriptor share. */
export interface Envelope {
  /** The descriptor's name in its package. */
  name: string;
  root: XmlElement;
  /** As {@link diskDefinitions} gives them. */
  definitions: XmlElement[];
  option: string | undefined;
}

const formatUris: [RegExp, ImageFormat][] = [
  [/\braw\b|wiki\/byte/i, 'raw'],
  [/vmdk/i, 'vmdk'],
  [/qcow/i, 'qcow2'],
  [/vhdx/i, 'vhdx'],
  [/vhd|bb676673/i, 'vhd'],
  [/vdi\b/i, 'vdi'],
];

/** Whether its name is that of a disk image, unlike a CD's, an NVRAM's or an icon's. */
export function isImageFile({ path }: FileReference): boolean {
  const name = path.replace(/\.gz$/i, '');
  return /\.img$/i.test(name) || (!/\.iso$/i.test(name) && formatOfName(name) !== undefined);
}

/** Where name and URI disagree the name wins, since exporters copy the URI blindly; but raw always wins. */
function formatOf(uri: string | undefined, file: FileReference): ImageFormat | undefined {
  const declared = formatUris.find(([pattern]) => pattern.test(uri ?? ''))?.[1];
  return declared === 'raw' ? declared : (formatOfName(file.path.replace(/\.gz$/i, '')) ?? declared);
}

/** The `File` elements with their ids, which careless exporters repeat. */
export function listedFiles({ name, root }: Envelope): [id: string, FileReference][] {
  return root
    .all('References')
    .flatMap((references) => references.all('File'))
    .map((file) => {
      const href = file.attribute('href')?.trim() ?? '';
      const slashed = href.replaceAll('\\', '/');
      const reference = {
        href,
        path: posix.isAbsolute(slashed) ? slashed : posix.join(posix.dirname(name), slashed),
        compression: file.attribute('compression')?.toLowerCase(),
        chunkBytes: positiveInteger(file.attribute('chunkSize')),
        sizeBytes: positiveInteger(file.attribute('size')),
      };
      return [file.attribute('id') ?? href, reference];
    });
}

/** Every disk that the descriptor defines, the shared ones first. */
export function diskDefinitions(root: XmlElement): XmlElement[] {
  return [...root.find('SharedDiskSection'), ...root.find('DiskSection')].flatMap((section) =>
    section.all('Disk', 'SharedDisk'),
  );
}

/** Takes a `HostResource` apart, such as `ovf:/disk/a`. Some exporters write the bare id of a disk. */
export function parseResource(resource: string): { isFile: boolean; id: string } {
  const [, kind, id = resource] = /^(?:ovf:)?\/*(disk|file)\/(.+)$/i.exec(resource) ?? [];
  return { isFile: kind?.toLowerCase() === 'file', id };
}

/** A capacity may name a property, as in `${disk_size}`, which then has its default value. */
function resolveProperty(text: string, { root, option }: Envelope): string {
  const key = /^\$\{(.+)\}$/.exec(text.trim())?.[1];
  const property = key && root.find('Property').find((each) => each.attribute('key') === key);
  if (!property) return text;
  const specific = property.all('Value').findLast((value) => appliesTo(value, option));
  return (specific ?? property).attribute('value') ?? text;
}

function busOf(controller: Item | undefined): DiskBus {
  if (controller?.type === resourceType.ideController) return 'ide';
  const subtype = controller?.subtype ?? '';
  if (subtype.includes('nvme')) return 'nvme';
  if (controller?.type === resourceType.scsiController || /sas|scsi/.test(subtype)) return 'scsi';
  if (subtype.includes('virtio')) return 'virtio';
  return controller?.type === resourceType.otherController ? 'sata' : 'unknown';
}

const diskTypes: number[] = [resourceType.diskDrive, resourceType.storageExtent, resourceType.logicalDisk];

/** XenCenter also gives the disk's id as the drive's own, and as `ID,device=N` in its `Connection`. */
function resourceOf(item: Item, { definitions }: Envelope): string | undefined {
  const resource = item.text('HostResource');
  if (resource !== undefined || item.type !== resourceType.storageExtent) return resource;
  return [item.text('Connection')?.split(',')[0], item.text('InstanceID')].find(
    (id) => id !== undefined && definitions.some((each) => each.attribute('diskId') === id),
  );
}

/** Vendors have resource types of their own, so any device counts that is backed by a disk. */
function holdsDisk(item: Item, { definitions }: Envelope, files: Map<string, FileReference>): boolean {
  if (diskTypes.includes(item.type)) return true;
  const resource = item.text('HostResource');
  if (resource === undefined || item.takesMedia) return false;
  const { isFile, id } = parseResource(resource);
  if (!isFile) return id !== resource || definitions.some((each) => each.attribute('diskId') === id);
  const file = files.get(id);
  return file !== undefined && isImageFile(file);
}

type Backing = Omit<OvfDisk, 'disk'> & {
  id: string;
  sizeBytes: number;
  sharedId?: string | undefined;
};

function backingOf(
  item: Item,
  position: number,
  envelope: Envelope,
  files: Map<string, FileReference>,
): Backing {
  const { name, root, definitions } = envelope;
  const resource = resourceOf(item, envelope);
  const missing = (what: string): DroverError =>
    new DroverError(
      'INVALID_INPUT',
      `${name} refers to ${what}, but does not define it. Repair it or export again.`,
    );
  if (resource === undefined) {
    const id = `disk-${item.text('InstanceID') ?? position}`;
    // Its quantity is a count of disks, and no size.
    if (item.type === resourceType.storageExtent && !/byte/i.test(item.text('AllocationUnits') ?? ''))
      return { id, sizeBytes: 0 };
    const host = item.elements[0]?.first('HostResource');
    const [quantity, units] = host?.attribute('capacity')
      ? [host.attribute('capacity'), 'MB']
      : [item.text('VirtualQuantity'), item.text('VirtualQuantityUnits') ?? item.text('AllocationUnits')];
    return { id, sizeBytes: toBytes(quantity ?? '0', units ?? 'byte', `The size of ${id} in ${name}`) };
  }
  const { isFile, id } = parseResource(resource);
  const disk = definitions.find((each) => !isFile && each.attribute('diskId') === id);
  if (!disk && !isFile) throw missing(`the disk "${resource}"`);
  // Each machine that names an ordinary disk gets a copy of its own.
  const isShared = disk && root.all('SharedDiskSection').some(({ children }) => children.includes(disk));
  const fileId = disk ? disk.attribute('fileRef') || undefined : id;
  const file = fileId === undefined ? undefined : files.get(fileId);
  if (fileId !== undefined && !file) throw missing(`the file "${fileId}"`);
  const capacity = resolveProperty(disk?.attribute('capacity') ?? '0', envelope);
  return {
    id,
    file,
    format: file && formatOf(disk?.attribute('format'), file),
    sizeBytes: toBytes(
      capacity,
      disk?.attribute('capacityAllocationUnits') ?? 'byte',
      `The capacity of ${id} in ${name}`,
    ),
    definition: disk,
    sharedId: isShared ? `${name}#${id}` : undefined,
  };
}

/** A machine's disks in the order that its guest finds them: by kind of bus, then controller, then unit. */
export function readDisks(
  system: XmlElement,
  items: Item[],
  envelope: Envelope,
  concerns: Concern[],
): OvfDisk[] {
  const files = new Map(listedFiles(envelope));
  const firstBootDevice = system.find('BootOrderSection').find((each) => each.attribute('type') === 'disk');
  const drives = items.filter((item) => holdsDisk(item, envelope, files));
  const found = new Map<string, OvfDisk & { place: number[] }>();
  const buses: DiskBus[] = [];
  for (const [position, item] of drives.entries()) {
    const { id: baseId, sizeBytes, sharedId, ...content } = backingOf(item, position, envelope, files);
    const { file, definition } = content;
    // Appliances define "an empty disk of 10 GB" once, and give several drives one each.
    let id = baseId;
    for (let copy = 2; found.has(id); copy++) id = `${baseId}~${copy}`;
    if (!file && sizeBytes === 0) {
      // Hyper-V describes a drive and the disk in it as two items.
      const holdsAnother = drives.some((each) => each.text('Parent') === (item.text('InstanceID') ?? ''));
      const message = `Disk ${id} in ${envelope.name} has no file and no size, so it is not copied. If it held data, export again.`;
      if (!holdsAnother) concerns.push(warning('empty-drive', message));
      continue;
    }
    if (definition?.attribute('parentRef')) {
      const message = `Disk ${id} is a delta of another disk (parentRef), which is not supported. Export full disks.`;
      concerns.push({ severity: 'error', code: 'unsupported', message, disk: id });
    }
    if (!diskTypes.includes(item.type)) {
      const message = `Disk ${id} is on a device of the resource type ${item.text('ResourceType') ?? '(none)'}, and becomes an ordinary disk.`;
      concerns.push({ ...warning('unusual-disk', message), disk: id });
    }
    const parent = item.text('Parent');
    const controller =
      parent === undefined ? undefined : items.find((each) => each.text('InstanceID') === parent);
    const bus = busOf(controller);
    if (!buses.includes(bus)) buses.push(bus);
    const isBoot = firstBootDevice
      ? firstBootDevice.attribute('instanceId') === item.text('InstanceID')
      : isTrue(definition?.attribute('isBootable')) && ![...found.values()].some(({ disk }) => disk.boot);
    const name = item.text('ElementName') ?? item.text('Caption');
    const storedAs = file && { name: posix.basename(file.path) };
    const disk = {
      id,
      name,
      storedAs,
      sizeBytes,
      bus,
      sectorBytes: 512,
      sharedId,
      boot: isBoot || undefined,
    };
    const address = [Number(controller?.text('Address')) || 0, controller ? items.indexOf(controller) : 0];
    const unit = item.text('AddressOnParent') ?? /\bdevice=(\d+)/.exec(item.text('Connection') ?? '')?.[1];
    found.set(id, { disk, ...content, place: [buses.indexOf(bus), ...address, Number(unit) || 0] });
  }
  const byPlace = (a: number[], b: number[]): number =>
    a.map((value, index) => value - (b[index] ?? 0)).find(Boolean) ?? 0;
  return [...found.values()].sort((a, b) => byPlace(a.place, b.place));
}
