import type { Disk, DiskBus } from '@drover/core';
import type { XmlElement } from '@drover/core/xml';
import { isTrue, typeOf } from '../api/soap.js';
import type { Datastore, Places } from './places.js';

/** A disk with what only vSphere says of it. Its id is the device's key, which no snapshot or move changes. */
export interface VirtualDisk {
  disk: Disk;
  controller: { type: string; number: number };
  unit: number;
  /** The descriptors of its layers, the newest first, each as `[datastore] path`. */
  files: string[];
  datastore: Datastore | undefined;
  isIndependent: boolean;
  isShared: boolean;
  isEncrypted: boolean;
  /** Set for a raw device mapping. */
  mapping: 'physical' | 'virtual' | undefined;
  changeId: string | undefined;
  /** Changes with the first write after the disk is opened. */
  contentId: string | undefined;
}

/** In the order that guests find them. */
const buses: [DiskBus, RegExp][] = [
  ['scsi', /SCSI|Logic/],
  ['nvme', /NVME/],
  ['sata', /AHCI|SATA/],
  ['ide', /IDE/],
  ['unknown', /^/],
];

function layersOf(backing: XmlElement | undefined): XmlElement[] {
  return backing ? [backing, ...layersOf(backing.first('parent'))] : [];
}

function mappingOf(backing: XmlElement | undefined): VirtualDisk['mapping'] {
  if (!/Raw/.test(typeOf(backing))) return undefined;
  return backing?.text('compatibilityMode') === 'virtualMode' ? 'virtual' : 'physical';
}

/** VMware Tools says which disks a volume is on from vSphere 7 on. */
function driveLetterOf(key: string, config: Config): string | undefined {
  return config
    .list('guest.disk')
    .filter((volume) => volume.all('mappings').some((each) => each.text('key') === key))
    .flatMap((volume) => /^([a-z]):\\?$/.exec(volume.text('diskPath')?.toLowerCase() ?? '')?.[1] ?? [])
    .sort()[0];
}

function readDisk(device: XmlElement, devices: XmlElement[], config: Config, places: Places): VirtualDisk {
  const id = device.text('key') ?? '';
  const controller = devices.find((each) => each.text('key') === device.text('controllerKey'));
  const layers = layersOf(device.first('backing'));
  const [backing] = layers;
  const datastore = places.datastores.get(backing?.text('datastore') ?? '');
  const showsSerial = isTrue(config.at('config.flags.diskUuidEnabled')?.content);
  const bootDisk = config
    .at('config.bootOptions')
    ?.all('bootOrder')
    .find((each) => /Disk/.test(typeOf(each)));
  const baseFile = layers.at(-1)?.text('fileName') ?? '';
  const isShared =
    backing?.text('sharing') === 'sharingMultiWriter' ||
    (controller?.text('sharedBus') ?? 'noSharing') !== 'noSharing';
  return {
    disk: {
      id,
      name: device.text('deviceInfo.label'),
      sizeBytes: Number(device.text('capacityInBytes')) || Number(device.text('capacityInKB') ?? 0) * 1024,
      bus: buses.find(([, pattern]) => pattern.test(typeOf(controller)))?.[0] ?? 'unknown',
      sectorBytes: device.text('virtualDiskFormat') === 'native_4k' ? 4096 : 512,
      boot: bootDisk?.text('deviceKey') === id || undefined,
      serial: showsSerial ? layers.at(-1)?.text('uuid')?.replace(/[\s-]/g, '').toLowerCase() : undefined,
      backend: datastore?.name ?? /^\[(.*?)\]/.exec(backing?.text('fileName') ?? '')?.[1],
      storedAs: { name: baseFile.replace(/^.*\/|^\[.*?\] /, '') },
      sharedId: isShared ? baseFile : undefined,
      driveLetter: driveLetterOf(id, config),
    },
    controller: { type: typeOf(controller), number: Number(controller?.text('busNumber') ?? 0) },
    unit: Number(device.text('unitNumber') ?? 0),
    files: layers.map((layer) => layer.text('fileName') ?? ''),
    datastore,
    isIndependent: backing?.text('diskMode')?.startsWith('independent') ?? false,
    isShared,
    isEncrypted: layers.some((layer) => layer.first('keyId')),
    mapping: layers.map(mappingOf).find(Boolean),
    changeId: backing?.text('changeId'),
    contentId: backing?.text('contentId'),
  };
}

/** A machine or a snapshot, with the properties in {@link diskProperties}. */
interface Config {
  at(path: string): XmlElement | undefined;
  list(path: string): XmlElement[];
}

export const diskProperties = ['config.hardware.device', 'config.bootOptions', 'config.flags'];

export function readDisks(config: Config, places: Places): VirtualDisk[] {
  const devices = config.list('config.hardware.device');
  const rank = ({ disk }: VirtualDisk): number => buses.findIndex(([bus]) => bus === disk.bus);
  return devices
    .filter((device) => typeOf(device) === 'VirtualDisk')
    .map((device) => readDisk(device, devices, config, places))
    .sort((a, b) => rank(a) - rank(b) || a.controller.number - b.controller.number || a.unit - b.unit);
}

/** Names a disk for people. */
export const labelOf = ({ disk }: VirtualDisk): string => `${disk.name ?? 'The disk'} (${disk.id})`;
