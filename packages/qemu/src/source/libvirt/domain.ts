import {
  type Disk,
  type DiskBus,
  DroverError,
  isDroverError,
  type Nic,
  type PowerState,
  type Vm,
} from '@drover/core';
import { normalizeMac } from '@drover/core/toolkit';
import { parseXml, type XmlElement } from '@drover/core/xml';
import { unlessRefused } from '../../control/qmp.js';
import { virsh } from '../../control/virsh.js';
import type { ImageFile } from '../tracking.js';
import { uncopiedStorage } from './uncopied-storage.js';

/** A domain, with what capturing it takes. */
export interface Domain {
  vm: Vm;
  /** Whether it has a process. */
  isActive: boolean;
  /** As virsh names it. */
  state: string;
  isPersistent: boolean;
  /** Also where arguments of QEMU's own could add some. */
  hasIoThreads: boolean;
  /** By disk id. Disks on network storage, encrypted ones and slices of a file have none. */
  files: Map<string, ImageFile>;
  /** The targets of all drives, CD-ROMs included. */
  drives: string[];
  owner: { uid: number; gid: number } | undefined;
}

const buses: DiskBus[] = ['ide', 'sata', 'scsi', 'nvme', 'virtio', 'xen', 'usb'];
const powerStates: Record<string, PowerState> = {
  running: 'running',
  idle: 'running',
  'in shutdown': 'running',
  paused: 'suspended',
  pmsuspended: 'suspended',
  'shut off': 'stopped',
};

/** Reads virsh's lines of `key: value`. */
export const fieldsOf = (output: string): Map<string, string> =>
  new Map(
    [...output.matchAll(/^([^:\n]+?) *: *(.*)$/gm)].map(([, key = '', value = '']) => [key, value.trim()]),
  );

const targetOf = (drive: XmlElement): string => drive.first('target')?.attribute('dev') ?? '';
const isDisk = (drive: XmlElement): boolean => (drive.attribute('device') ?? 'disk') === 'disk';

async function fileOf(uri: string, drive: XmlElement): Promise<ImageFile | undefined> {
  const source = drive.first('source');
  const [pool, volume] = [source?.attribute('pool'), source?.attribute('volume')];
  const path = pool
    ? (await unlessRefused(virsh(uri, 'vol-path', `--pool=${pool}`, `--vol=${volume}`)))?.trim()
    : (source?.attribute('file') ?? source?.attribute('dev'));
  if (!path?.startsWith('/') || ['encryption', 'slice'].some((name) => drive.find(name).length > 0))
    return undefined;
  return { path, format: drive.first('driver')?.attribute('type') ?? 'raw' };
}

function diskOf(drive: XmlElement, sizeBytes: number): Disk {
  const [serial, backend] = [drive.text('serial'), drive.first('source')?.attribute('pool')];
  return {
    id: targetOf(drive),
    sizeBytes,
    bus: buses.find((bus) => bus === drive.first('target')?.attribute('bus')) ?? 'unknown',
    sectorBytes: Number(drive.first('blockio')?.attribute('logical_block_size') ?? 512),
    ...(drive.first('boot')?.attribute('order') === '1' && { boot: true }),
    ...(serial && { serial }),
    ...(backend && { backend }),
  };
}

function nicOf(element: XmlElement, index: number): Nic {
  const source = element.first('source');
  const mac = normalizeMac(element.first('mac')?.attribute('address'));
  return {
    id: mac ?? `nic${index}`,
    mac,
    network:
      source?.attribute('network') ??
      source?.attribute('bridge') ??
      source?.attribute('dev') ??
      element.attribute('type'),
    model: element.first('model')?.attribute('type')?.toLowerCase(),
    connected: element.first('link')?.attribute('state') !== 'down',
    addresses: [],
  };
}

function firmwareOf(os: XmlElement | undefined): Pick<Vm, 'firmware' | 'secureBoot'> {
  const loader = os?.first('loader');
  if (os?.attribute('firmware') !== 'efi' && loader?.attribute('type') !== 'pflash')
    return { firmware: loader?.content.trim() ? 'unknown' : 'bios', secureBoot: false };
  const keys = os?.find('feature').find((feature) => feature.attribute('name') === 'enrolled-keys');
  return {
    firmware: 'uefi',
    secureBoot: (keys?.attribute('enabled') ?? loader?.attribute('secure')) === 'yes',
  };
}

export async function readDomain(uri: string, uuid: string): Promise<Domain> {
  const domain = `--domain=${uuid}`;
  const info = fieldsOf(
    await virsh(uri, 'dominfo', domain).catch((cause: Error) => {
      if (!/failed to get domain/.test(cause.message)) throw cause;
      throw new DroverError('NOT_FOUND', `${uri} no longer has the domain ${uuid}. Define it again.`, {
        cause,
      });
    }),
  );
  const root = parseXml(Buffer.from(await virsh(uri, 'dumpxml', domain)), `The XML of ${uuid}`);
  const devices = root.first('devices');
  const drives = devices?.all('disk') ?? [];
  const concerns = uncopiedStorage(root);
  const [disks, files]: [Disk[], Domain['files']] = [[], new Map()];
  for (const drive of drives.filter(isDisk)) {
    const id = targetOf(drive);
    const sizes = await virsh(uri, 'domblkinfo', domain, `--device=${id}`).catch((error: Error) => {
      concerns.push({
        severity: 'error',
        code: 'missing-disk-file',
        message: `Disk ${id} cannot be measured: ${error.message}`,
        disk: id,
      });
      return '';
    });
    const file = await fileOf(uri, drive);
    const sharedId = drive.first('shareable') && (file?.path ?? drive.first('source')?.attribute('name'));
    disks.push({
      ...diskOf(drive, Number(fieldsOf(sizes).get('Capacity') ?? 0)),
      ...(sharedId && { sharedId }),
    });
    if (file) files.set(id, file);
  }
  const omittedDisks = drives
    .filter((drive) => isDisk(drive) || drive.attribute('device') === 'lun')
    .flatMap((drive, position) => {
      const { id, bus, serial } = diskOf(drive, 0);
      return isDisk(drive) ? [] : { id, bus, serial, position };
    });
  const state = info.get('State') ?? '';
  const topology = root.first('cpu')?.first('topology');
  const label = root
    .all('seclabel')
    .find((each) => each.attribute('model') === 'dac')
    ?.text('label');
  const [, uid, gid] = /^\+(\d+):\+(\d+)$/.exec(label ?? '') ?? [];
  const osId = root.first('metadata')?.find('os')[0]?.attribute('id') ?? '';
  const vm: Vm = {
    id: uuid,
    uuid,
    name: root.text('name') ?? uuid,
    description: root.text('description'),
    cpuCount: Number(root.first('vcpu')?.attribute('current') ?? root.text('vcpu') ?? 1),
    coresPerSocket: Number(topology?.attribute('cores') ?? 1) * Number(topology?.attribute('threads') ?? 1),
    // libvirt always writes it in KiB.
    memoryBytes: Number(root.text('memory')) * 1024,
    ...firmwareOf(root.first('os')),
    tpm: devices?.first('tpm') !== undefined,
    os: { family: osId.includes('microsoft.com/win') ? 'windows' : 'unknown' },
    powerState: info.get('Managed save') === 'yes' ? 'suspended' : (powerStates[state] ?? 'unknown'),
    disks,
    ...(omittedDisks.length > 0 && { omittedDisks }),
    nics: (devices?.all('interface') ?? []).map(nicOf),
    guestTools: [],
    concerns,
  };
  return {
    vm,
    isActive: state !== 'shut off',
    state,
    hasIoThreads: root.find('iothreads').length + root.find('commandline').length > 0,
    isPersistent: info.get('Persistent') === 'yes',
    files,
    drives: drives.map(targetOf),
    owner: uid ? { uid: Number(uid), gid: Number(gid) } : undefined,
  };
}

/** Resolves to `undefined` if it is no longer defined. */
export function findDomain(uri: string, vmId: string): Promise<Domain | undefined> {
  return readDomain(uri, vmId).catch((error: unknown) =>
    isDroverError(error, 'NOT_FOUND') ? undefined : Promise.reject(error),
  );
}
