import { isIP } from 'node:net';
import type { Concern, GuestOs, Nic, Vm } from '@drover/core';
import {
  guestNameOfSlot,
  normalizeMac,
  osFamilyOf,
  passthroughConcern,
  tpmConcern,
} from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import {
  defaultVm,
  firmwareOf,
  floppyConcern,
  isTrue,
  positiveInteger,
  uuidOf,
  warning,
} from '../machines/machine.js';
import { type Envelope, type OvfDisk, readDisks } from './disks.js';
import { configValue, type Item, itemsOf, resourceType } from './items.js';
import { toBytes } from './units.js';

const from = (first: number, last: number): number[] =>
  Array.from({ length: last - first + 1 }, (_, index) => first + index);

/** Values of CIM's `OSType`, for descriptors that say nothing else. */
const osTypes: [GuestOs['family'], number[]][] = [
  ['linux', [36, 79, 80, ...from(82, 101), ...from(106, 109)]],
  ['windows', [...from(15, 18), 58, 63, 67, ...from(69, 77), 103, 105, ...from(111, 116)]],
  // Solaris and the BSDs.
  ['other', [29, 30, 41, 42, 43, 65, 78, 81]],
];

function readOs(system: XmlElement): GuestOs {
  const section = system.first('OperatingSystemSection');
  const type = section?.attribute('osType') ?? section?.text('OSType');
  const description = section?.text('Description');
  const id = Number(section?.attribute('id'));
  const byId = osTypes.find(([, ids]) => ids.includes(id))?.[0] ?? 'unknown';
  const byText = [type, description]
    .map((text) => osFamilyOf(text ?? ''))
    .find((family) => family !== 'unknown');
  return { family: byText ?? byId, name: description ?? type };
}

function readNics(system: XmlElement, items: Item[]): Nic[] {
  // VirtualBox keeps MACs in a section of its own.
  const adapters =
    system
      .first('Machine')
      ?.find('Adapter')
      .filter((each) => isTrue(each.attribute('enabled'))) ?? [];
  return items
    .filter(({ type }) => type === resourceType.nic)
    .map((item, index) => {
      const address = item.elements[0]?.first('Connection')?.attribute('ipAddress') ?? '';
      return {
        id: `nic${index}`,
        network: item.text('Connection'),
        mac: normalizeMac(item.text('Address') ?? adapters[index]?.attribute('MACAddress')),
        model: item.subtype || undefined,
        connected: isTrue(item.text('AutomaticAllocation') ?? 'true'),
        addresses: isIP(address) ? [{ address }] : [],
        guestName: guestNameOfSlot(item.config('slotInfo.pciSlotNumber')),
      };
    });
}

function readSizes(
  items: Item[],
  vm: Vm,
  descriptor: string,
): Pick<Vm, 'cpuCount' | 'coresPerSocket' | 'memoryBytes'> {
  const cpu = items.find(({ type }) => type === resourceType.cpu);
  const memory = items.find(({ type }) => type === resourceType.memory);
  const cpuCount = positiveInteger(cpu?.text('VirtualQuantity'));
  const quantity = memory?.text('VirtualQuantity') ?? memory?.text('Reservation') ?? '0';
  const memoryBytes = toBytes(
    quantity,
    memory?.text('AllocationUnits') ?? 'MB',
    `The memory of ${vm.name} in ${descriptor}`,
  );
  if (!cpuCount)
    vm.concerns.push(
      warning('default-size', `${vm.name} states no CPU count, and gets 1. Set cpu_count to change that.`),
    );
  if (!memoryBytes)
    vm.concerns.push(
      warning('default-size', `${vm.name} states no memory, and gets 1 GiB. Set memory_mib to change that.`),
    );
  return {
    cpuCount: cpuCount ?? vm.cpuCount,
    coresPerSocket: positiveInteger(cpu?.text('CoresPerSocket')),
    memoryBytes: memoryBytes || vm.memoryBytes,
  };
}

function deviceConcerns(items: Item[], name: string): Concern[] {
  const loaded = items.filter((item) => item.takesMedia && item.text('HostResource'));
  const isFloppy = ({ type }: Item): boolean => type === resourceType.floppyDrive;
  return [
    ...(items.some(({ subtype }) => subtype.includes('pci.passthrough')) ? [passthroughConcern(name)] : []),
    ...(items.some(({ subtype }) => subtype.includes('vtpm')) ? [tpmConcern(name)] : []),
    ...(loaded.some(isFloppy) ? [floppyConcern(name)] : []),
    ...(!loaded.every(isFloppy)
      ? [warning('cd-not-copied', `${name} has a CD image, which is not migrated. Attach it on the target.`)]
      : []),
  ];
}

/** A descriptor may offer hardware for several hypervisors. */
function hardwareOf(system: XmlElement): XmlElement | undefined {
  const sections = system.all('VirtualHardwareSection');
  return (
    sections.find((section) => section.first('System')?.text('VirtualSystemType')?.includes('vmx')) ??
    sections[0]
  );
}

/** A machine, and the elements that it was read from. */
export interface ReadSystem {
  vm: Vm;
  disks: OvfDisk[];
  system: XmlElement;
  hardware: XmlElement | undefined;
}

export function readVirtualSystem(system: XmlElement, envelope: Envelope, fallbackName: string): ReadSystem {
  const hardware = hardwareOf(system);
  const items = itemsOf(hardware, envelope.option);
  const id = system.attribute('id')?.trim() || undefined;
  const vm = defaultVm(
    system.text('Name') ?? id ?? hardware?.first('System')?.text('VirtualSystemIdentifier') ?? fallbackName,
  );
  const sizes = readSizes(items, vm, envelope.name);
  const disks = readDisks(system, items, envelope, vm.concerns);
  const virtualBox = system.first('Machine');
  const stated = configValue(hardware, 'firmware') ?? virtualBox?.find('Firmware')[0]?.attribute('type');
  const firmware = firmwareOf(stated);
  const secureBoot = ['bootOptions.efiSecureBootEnabled', 'uefi.secureBoot.enabled'].some((key) =>
    isTrue(configValue(hardware, key)),
  );
  return {
    system,
    hardware,
    disks,
    vm: {
      ...vm,
      ...sizes,
      id: id ?? vm.name,
      description: system.first('AnnotationSection')?.text('Annotation'),
      uuid: uuidOf(configValue(hardware, 'uuid') ?? virtualBox?.attribute('uuid')),
      firmware,
      secureBoot: secureBoot && firmware !== 'bios',
      tpm: items.some(({ subtype }) => subtype.includes('vtpm')),
      os: readOs(system),
      disks: disks.map(({ disk }) => disk),
      nics: readNics(system, items),
      concerns: [...vm.concerns, ...deviceConcerns(items, vm.name)],
    },
  };
}
