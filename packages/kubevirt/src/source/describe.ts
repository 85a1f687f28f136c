import type { Concern, Disk, GuestOs, Nic, Vm } from '@drover/core';
import {
  excludeHint,
  isLinkLocal,
  normalizeMac,
  osFamilyOf,
  passthroughConcern,
  suspendedConcern,
  tpmConcern,
} from '@drover/core/toolkit';
import { powerStateOf } from '../api/instances.js';
import {
  type Claim,
  capacityOf,
  claimNameOf,
  type DiskDevice,
  type Instance,
  type InstanceSpec,
  type Machine,
  qualified,
} from '../api/objects.js';
import { amountOf } from '../api/quantity.js';

/** What the cluster has of one machine. */
export interface Parts {
  machine: Machine;
  /** Absent unless it is alive. */
  instance: Instance | undefined;
  /** With the instance type and preference applied, and for a running machine what is plugged in now. */
  spec: InstanceSpec;
  /** By name. */
  claims: ReadonlyMap<string, Claim>;
}

const buses = ['virtio', 'sata', 'scsi', 'usb'] as const;
/** Volumes whose content the cluster makes anew at each start. */
const generated = /^(cloudInit.*|sysprep|secret|configMap|serviceAccount|downward.*)$/;

export const claimOf = ({ spec, claims }: Parts, diskId: string): Claim | undefined =>
  claims.get(claimNameOf(spec.volumes?.find(({ name }) => name === diskId)) ?? '');

/** A volume without a device of its own gets a disk. */
export function devicesOf({ domain, volumes = [] }: InstanceSpec): DiskDevice[] {
  const { disks = [], filesystems = [] } = domain.devices ?? {};
  const bare = volumes.filter(({ name }) => ![...disks, ...filesystems].some((each) => each.name === name));
  return [...disks, ...bare.map(({ name }) => ({ name }))];
}

const busOf = ({ disk, lun }: DiskDevice): Disk['bus'] =>
  buses.find((each) => each === (disk ?? lun)?.bus) ?? 'unknown';

function readDisks(parts: Parts, concerns: Concern[]): Disk[] {
  const devices = devicesOf(parts.spec).filter(({ cdrom }) => !cdrom);
  const firstOrder = Math.min(...devices.map(({ bootOrder }) => bootOrder ?? Number.POSITIVE_INFINITY));
  return devices.flatMap((device): Disk[] => {
    const { name: id, serial, bootOrder, blockSize } = device;
    const volume = parts.spec.volumes?.find(({ name }) => name === id);
    const [claim, claimName] = [claimOf(parts, id), claimNameOf(volume)];
    const note = (severity: Concern['severity'], code: string, text: string): unknown =>
      concerns.push({
        severity,
        code,
        message: `The disk ${id} of ${parts.machine.metadata.name} ${text}.`,
        disk: id,
      });
    if (!claimName) {
      const source = Object.keys(volume ?? {}).find((key) => key !== 'name') ?? 'empty drive';
      note(
        generated.test(source) ? 'info' : 'warning',
        'disk-not-copied',
        `is a ${source} and on no claim, so it is not copied`,
      );
      return [];
    }
    if (claim?.status?.phase !== 'Bound')
      note('error', 'missing-volume', `has no bound claim ${claimName}. Wait for it, or ${excludeHint(id)}`);
    if (device.lun) note('warning', 'raw-device-mapping', 'is a LUN, and becomes an ordinary disk');
    if (device.shareable)
      note(
        'warning',
        'shared-disk',
        'is shared. Keep the other machines that use it off, or migrate them in one plan',
      );
    const place = { name: claimName, sizeBytes: capacityOf(claim), backend: claim?.spec.storageClassName };
    return [
      {
        id,
        ...place,
        storedAs: { name: claimName, namespace: parts.machine.metadata.namespace },
        sharedId: device.shareable ? claimName : undefined,
        bus: busOf(device),
        sectorBytes: blockSize?.custom?.logical || 512,
        serial,
        boot: bootOrder === firstOrder || undefined,
      },
    ];
  });
}

/** Container disks, cloud-init's and the like take up names in the guest too. */
function omittedDisksOf({ spec }: Parts, disks: Disk[]): Pick<Vm, 'omittedDisks'> {
  const omittedDisks = devicesOf(spec)
    .filter(({ cdrom }) => !cdrom)
    .flatMap((device, position) =>
      disks.some(({ id }) => id === device.name)
        ? []
        : { id: device.name, bus: busOf(device), serial: device.serial, position },
    );
  return omittedDisks.length > 0 ? { omittedDisks } : {};
}

function readNics({ spec, instance, machine }: Parts): Nic[] {
  const { interfaces, autoattachPodInterface = true } = spec.domain.devices ?? {};
  const plugged = interfaces?.length || !autoattachPodInterface ? (interfaces ?? []) : [{ name: 'default' }];
  return plugged
    .filter(({ state }) => state !== 'absent')
    .map(({ name, model, macAddress, state, masquerade }) => {
      const multus = spec.networks?.find((each) => each.name === name)?.multus;
      const seen = instance?.status?.interfaces?.find((each) => each.name === name);
      // Behind masquerading, the guest does not have the addresses that the cluster shows.
      const addresses = masquerade ? [] : (seen?.ipAddresses ?? []).filter((each) => !isLinkLocal(each));
      return {
        id: name,
        network: multus ? qualified(multus.networkName, machine.metadata.namespace) : 'pod',
        mac: normalizeMac(macAddress ?? seen?.mac),
        model: model ?? 'virtio',
        connected: state !== 'down',
        addresses: addresses.map((address) => ({ address })),
        guestName: /^[\w.-]{1,15}$/.exec(seen?.interfaceName ?? '')?.[0],
      };
    });
}

function osOf({ machine, instance }: Parts): GuestOs {
  const { id = '', prettyName } = instance?.status?.guestOSInfo ?? {};
  const hints = [
    id.replace('mswindows', 'windows'),
    machine.metadata.labels?.['harvesterhci.io/os'],
    machine.spec.template.metadata?.annotations?.['vm.kubevirt.io/os'],
    machine.spec.preference?.name,
  ];
  const family = hints.map((hint = '') => osFamilyOf(hint)).find((each) => each !== 'unknown') ?? 'unknown';
  return { family, name: prettyName };
}

function processorOf({
  domain: { cpu = {}, resources },
}: InstanceSpec): Pick<Vm, 'cpuCount' | 'coresPerSocket' | 'cpuModel'> {
  const { sockets, cores, threads, model = '', features = [] } = cpu;
  const coresPerSocket = (cores || 1) * (threads || 1);
  const byResources = amountOf(resources?.limits?.cpu ?? resources?.requests?.cpu) || 1;
  const flags = features.map(
    ({ name, policy }) => (policy === 'disable' || policy === 'forbid' ? '-' : '+') + name,
  );
  return {
    cpuCount: sockets || cores || threads ? (sockets || 1) * coresPerSocket : byResources,
    coresPerSocket,
    cpuModel: /^(?!host-)\w[\w.-]*$/.test(model)
      ? { name: model, flags: flags.filter((flag) => /^.\w[\w.-]*$/.test(flag)) }
      : undefined,
  };
}

export function describeMachine(parts: Parts): Vm {
  const { name, uid = '', annotations } = parts.machine.metadata;
  const { firmware, memory, resources, devices = {} } = parts.spec.domain;
  const [concerns, efi]: [Concern[], { secureBoot?: boolean }?] = [[], firmware?.bootloader?.efi];
  const disks = readDisks(parts, concerns);
  const vm: Vm = {
    id: uid,
    name,
    description: annotations?.description ?? annotations?.['field.cattle.io/description'],
    uuid: firmware?.uuid,
    ...processorOf(parts.spec),
    memoryBytes:
      amountOf(memory?.guest ?? resources?.requests?.memory ?? resources?.limits?.memory) || 2 ** 20,
    firmware: efi ? 'uefi' : 'bios',
    secureBoot: efi !== undefined && efi.secureBoot !== false,
    tpm: devices.tpm !== undefined && devices.tpm.enabled !== false,
    os: osOf(parts),
    powerState: powerStateOf(parts.instance),
    host: parts.instance?.status?.nodeName,
    disks,
    ...omittedDisksOf(parts, disks),
    nics: readNics(parts),
    guestTools: [],
    concerns,
  };
  if (vm.powerState === 'unknown')
    concerns.push({
      severity: 'error',
      code: 'machine-state',
      message: `${name} is ${parts.instance?.status?.phase ?? 'starting'}. Wait until it runs or is stopped.`,
    });
  for (const drive of devicesOf(parts.spec).filter((each) => each.cdrom && claimOf(parts, each.name)))
    concerns.push({
      severity: 'warning',
      code: 'cd-not-copied',
      message: `The claim in the CD drive ${drive.name} of ${name} is not copied. Attach it on the target.`,
    });
  for (const share of devices.filesystems ?? [])
    concerns.push({
      severity: 'warning',
      code: 'disk-not-copied',
      message: `The shared folder ${share.name} of ${name} is not copied.`,
    });
  if (devices.gpus?.length || devices.hostDevices?.length || devices.interfaces?.some(({ sriov }) => sriov))
    concerns.push(passthroughConcern(name));
  if (vm.tpm) concerns.push(tpmConcern(name));
  if (vm.powerState === 'suspended') concerns.push(suspendedConcern(name));
  return vm;
}
