import { posix } from 'node:path';
import { type CallOptions, type Disk, DroverError, type Nic, type Vm } from '@drover/core';
import {
  guestNameOfSlot,
  normalizeMac,
  osFamilyOf,
  passthroughConcern,
  suspendedConcern,
  tpmConcern,
} from '@drover/core/toolkit';
import { type DiskImage, openImage } from '@drover/formats';
import { diskConcern, measure } from '../machines/image-machine.js';
import {
  defaultVm,
  disklessConcerns,
  firmwareOf,
  isTrue,
  type Machine,
  MiB,
  positiveInteger,
  stemOf,
  uuidOf,
  warning,
} from '../machines/machine.js';
import { type Package, readSmallFile } from '../packages/package.js';
import { readDrives } from './drives.js';
import { parseVmx, type Settings } from './settings.js';

/** The devices that are present and whose names match, such as `ethernet0`, in numerical order. */
function devices(settings: Settings, pattern: string): string[] {
  const present = new RegExp(`^${pattern}\\.present$`);
  return [...settings]
    .filter(([key, value]) => present.test(key) && isTrue(value))
    .map(([key]) => key.slice(0, -'.present'.length))
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
}

function readNic(settings: Settings, id: string): Nic {
  const get = (key: string): string | undefined => settings.get(`${id}.${key}`) || undefined;
  const macs = [get('address'), get('generatedaddress')];
  return {
    id,
    network:
      get('networkname') ?? get('dvs.portgroupid') ?? get('vnet') ?? get('connectiontype') ?? 'bridged',
    mac: (get('addresstype')?.toLowerCase() === 'static' ? macs : macs.reverse())
      .map(normalizeMac)
      .find(Boolean),
    model: get('virtualdev')?.toLowerCase(),
    connected: isTrue(get('startconnected') ?? 'true'),
    addresses: [],
    guestName: guestNameOfSlot(get('pcislotnumber')),
  };
}

function readHardware(settings: Settings, name: string): Vm {
  const vm = defaultVm(settings.get('displayname')?.trim() || stemOf(name));
  const firmware = firmwareOf(settings.get('firmware') ?? 'bios');
  const tpm = isTrue(settings.get('vtpm.present'));
  const memoryMiB = positiveInteger(settings.get('memsize'));
  if (!memoryMiB)
    vm.concerns.push(
      warning('default-size', `${vm.name} states no memory, and gets 1 GiB. Set memory_mib to change that.`),
    );
  if (tpm) vm.concerns.push(tpmConcern(vm.name));
  if (devices(settings, 'pcipassthru\\d+').length > 0) vm.concerns.push(passthroughConcern(vm.name));
  return {
    ...vm,
    id: stemOf(name),
    description: settings.get('annotation') || undefined,
    uuid: uuidOf(settings.get('uuid.bios')),
    cpuCount: positiveInteger(settings.get('numvcpus')) ?? 1,
    coresPerSocket: positiveInteger(settings.get('cpuid.corespersocket')),
    memoryBytes: memoryMiB ? memoryMiB * MiB : vm.memoryBytes,
    firmware,
    secureBoot: firmware === 'uefi' && isTrue(settings.get('uefi.secureboot.enabled')),
    tpm,
    os: { family: osFamilyOf(settings.get('guestos') ?? ''), name: settings.get('guestos') },
    nics: devices(settings, 'ethernet\\d+').map((id) => readNic(settings, id)),
  };
}

function settlePowerState(vm: Vm, settings: Settings, name: string, siblings: string[]): void {
  if (settings.get('checkpoint.vmstate') && /\.vmss$/i.test(settings.get('checkpoint.vmstate') ?? '')) {
    vm.powerState = 'suspended';
    vm.concerns.push(suspendedConcern(vm.name));
  } else if (siblings.some((each) => /\.vmdk\.lck$/i.test(each) || each === `${posix.basename(name)}.lck`)) {
    vm.powerState = 'unknown';
    vm.concerns.push(
      warning(
        'maybe-running',
        `${vm.name} has lock files, so it may be running. Shut it down, or delete stale locks.`,
      ),
    );
  }
}

/** The machine of a VMX file. Disks that cannot be opened have size 0 and a concern. */
export async function vmxMachine(files: Package, name: string, options: CallOptions): Promise<Machine> {
  const settings = parseVmx(await readSmallFile(files, name, options), name);
  if (!['memsize', 'config.version', 'virtualhw.version', 'guestos'].some((key) => settings.has(key))) {
    throw settings.has('encryption.data')
      ? new DroverError(
          'UNSUPPORTED',
          `${name} is encrypted, which is not supported. Decrypt the machine in VMware.`,
        )
      : new DroverError('INVALID_INPUT', `${name} describes no machine. Name a .vmx file that VMware wrote.`);
  }
  const vm = readHardware(settings, name);
  const folder = posix.dirname(name);
  const siblings = await files.list(folder);
  settlePowerState(vm, settings, name, siblings);

  const openDisk = (id: string, call: CallOptions): Promise<DiskImage> => {
    const path =
      settings
        .get(`${id}.filename`)
        ?.replaceAll('\\', '/')
        .replace(/^(?=[a-z]:\/)/i, '/') ?? '';
    return openImage(posix.isAbsolute(path) ? path : posix.join(folder, path), { ...call, folder: files });
  };
  const bootDisk = settings.get('bios.hddorder')?.toLowerCase().split(',')[0]?.trim();
  // Other snapshot branches lie beside the disks in use, and are no machines of their own.
  const fileNames = siblings.filter((each) => /\.vmdk$/i.test(each)).map((each) => posix.join(folder, each));
  const { drives, concerns } = readDrives(settings, vm.name);
  vm.concerns.push(...concerns);
  for (const { id, bus, fileName } of drives) {
    const disk: Disk = {
      id,
      name: fileName,
      storedAs: { name: fileName.replace(/^.*[/\\]/, '') },
      bus,
      sizeBytes: 0,
      sectorBytes: 512,
      boot: id === bootDisk || undefined,
    };
    try {
      const { fileNames: used, ...sizes } = await measure(await openDisk(id, options));
      Object.assign(disk, sizes);
      fileNames.push(...used);
    } catch (error) {
      options.signal?.throwIfAborted();
      vm.concerns.push(diskConcern(error, id));
    }
    vm.disks.push(disk);
  }
  vm.concerns.push(...disklessConcerns(vm));
  return { vm, files, fileNames, openDisk };
}
