import type { VirtualMachine } from '@azure/arm-compute';
import { type CallOptions, type Disk, DroverError, type Nic, type Vm } from '@drover/core';
import { Findings, mapConcurrently, suspendedConcern, tpmConcern } from '@drover/core/toolkit';
import { type Address, addressOf, isSame, locationOf, type Place } from '../api/ids.js';
import { disksOf, powerStateOf } from '../resources/machines.js';
import { type Backing, findDisk, findNic } from './devices.js';
import type { Listed } from './machine-finder.js';
import type { SourceSetup } from './options.js';

/** A machine, with what it takes to copy it. */
export interface Found {
  vm: Vm;
  address: Address;
  /** Where its temporary resources go. */
  place: Place;
  /** By disk id. One that could not be looked at has none. */
  backings: Map<string, Backing>;
}

const machinesAtOnce = 8;

async function describeDisks(
  setup: SourceSetup,
  raw: VirtualMachine,
  call: CallOptions,
): Promise<Pick<Vm, 'disks' | 'concerns'> & Pick<Found, 'backings'>> {
  const [disks, concerns, backings]: [Disk[], Vm['concerns'], Found['backings']] = [[], [], new Map()];
  const bus = raw.storageProfile?.diskControllerType === 'NVMe' ? 'nvme' : 'scsi';
  for (const each of disksOf(raw)) {
    const place = 'lun' in each ? `lun${each.lun}` : 'os';
    const name = each.name ?? place;
    // Disks from different groups may share a name.
    const id = disksOf(raw).filter((other) => other.name === name).length > 1 ? `${name}@${place}` : name;
    const findings = new Findings();
    const found = await findings.attempt(findDisk(setup, each, id, call));
    const { sizeBytes = (each.diskSizeGB ?? 0) * 2 ** 30, sectorBytes = 512, backend, backing } = found ?? {};
    disks.push({
      id,
      name,
      sizeBytes,
      sectorBytes,
      bus,
      backend,
      sharedId: found?.sharedId,
      boot: place === 'os',
    });
    concerns.push(
      ...(found?.concerns ?? []),
      ...findings.concerns.map((concern) => ({ ...concern, disk: id })),
    );
    if (backing) backings.set(id, backing);
  }
  return { disks, concerns, backings };
}

async function describeNics(
  { cloud }: SourceSetup,
  raw: VirtualMachine,
  findings: Findings,
  call: CallOptions,
): Promise<Nic[]> {
  const references = raw.networkProfile?.networkInterfaces ?? [];
  const nics: Nic[] = [];
  for (const { id } of references.toSorted((a, b) => Number(b.primary ?? 0) - Number(a.primary ?? 0))) {
    const nic = await findings.attempt(findNic(cloud, id, call));
    if (nic) nics.push(nic);
  }
  return nics;
}

async function sizeOf(
  { sizes }: SourceSetup,
  { name, hardwareProfile, location }: VirtualMachine,
  call: CallOptions,
) {
  const wanted = hardwareProfile?.vmSize;
  const size = (await sizes.in(locationOf(location), call)).find(({ id }) => isSame(id, wanted));
  if (size) return size;
  throw new DroverError(
    'NOT_FOUND',
    `Azure no longer lists ${wanted}, the size of ${name}. Resize the machine.`,
  );
}

async function describe(setup: SourceSetup, { id, name, raw }: Listed, call: CallOptions): Promise<Found> {
  const [address, findings] = [addressOf(raw.id), new Findings()];
  const powerState = (await findings.attempt(powerStateOf(setup.cloud, address, call))) ?? 'unknown';
  const size = await findings.attempt(sizeOf(setup, raw, call));
  const nics = await describeNics(setup, raw, findings, call);
  const { disks, concerns, backings } = await describeDisks(setup, raw, call);
  const system = backings.get(disks[0]?.id ?? '');
  const generation = system && ('managed' in system ? system.managed.hyperVGeneration : 'V1');
  const { secureBootEnabled = false, vTpmEnabled = false } = raw.securityProfile?.uefiSettings ?? {};
  const { osDisk, imageReference: image } = raw.storageProfile ?? {};
  if (size?.isArm)
    findings.add(
      'error',
      'unsupported',
      `${name} has Arm processors, and targets run x86 guests. Rebuild it there.`,
    );
  if (size?.hasLocalDisk)
    findings.add(
      'warning',
      'local-disk',
      `The temporary disk of ${name} is on its host, and is not copied. Move any data that matters to a data disk.`,
    );
  const vm: Vm = {
    ...{ id, name, powerState, disks, nics },
    uuid: raw.vmId,
    cpuCount: raw.hardwareProfile?.vmSizeProperties?.vCPUsAvailable ?? size?.cpuCount ?? 1,
    memoryBytes: size?.memoryBytes ?? 2 ** 30,
    firmware: generation === 'V2' ? 'uefi' : generation === 'V1' ? 'bios' : 'unknown',
    secureBoot: secureBootEnabled,
    tpm: vTpmEnabled,
    os: {
      family: osDisk?.osType === 'Windows' ? 'windows' : osDisk?.osType === 'Linux' ? 'linux' : 'unknown',
      name: image?.offer && `${image.offer} ${image.sku}`,
    },
    guestTools: ['azure-agent', 'hyperv', 'cloud-init'],
    concerns: [
      ...findings.concerns,
      ...concerns,
      ...(vTpmEnabled ? [tpmConcern(name)] : []),
      ...(powerState === 'suspended' ? [suspendedConcern(name)] : []),
    ],
  };
  const place = {
    group: setup.options.export_resource_group ?? address[0],
    location: locationOf(raw.location),
  };
  return { vm, address, place, backings };
}

export async function inspect(setup: SourceSetup, wanted: string, call: CallOptions): Promise<Found> {
  return describe(setup, await setup.machines.find(wanted, call), call);
}

export async function* listVms(setup: SourceSetup, call: CallOptions): AsyncGenerator<Vm> {
  const machines = await setup.machines.list(call);
  while (machines.length > 0) {
    const one = async (machine: Listed, signal: AbortSignal): Promise<Vm> =>
      (await describe(setup, machine, { signal })).vm;
    yield* await mapConcurrently(machines.splice(0, 4 * machinesAtOnce), machinesAtOnce, one, call.signal);
  }
}
