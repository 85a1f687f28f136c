import type { Concern, Vm } from '@drover/core';
import { excludeHint, passthroughConcern, suspendedConcern, tpmConcern } from '@drover/core/toolkit';
import type { XmlElement } from '@drover/core/xml';
import type { Managed } from '../api/properties.js';
import { typeOf } from '../api/soap.js';
import { labelOf, type VirtualDisk } from './disks.js';

function diskConcerns(each: VirtualDisk, { name, powerState }: Vm): Concern[] {
  const concerns: Concern[] = [];
  const add = (
    severity: Concern['severity'],
    code: string,
    text: string,
    more: Partial<Concern> = {},
  ): unknown =>
    concerns.push({
      severity,
      code,
      message: `${labelOf(each)} of ${name} ${text}`,
      disk: each.disk.id,
      ...more,
    });
  const leaveOut = excludeHint(each.disk.id);
  const unlessOff = (code: string, what: string, fix: string, whenOff: string): unknown =>
    powerState === 'stopped'
      ? add('warning', code, `${what}, ${whenOff}.`)
      : add('error', code, `${what}, so no snapshot holds it. Shut the machine down, ${fix}or ${leaveOut}.`, {
          whileRunning: true,
        });
  if (each.mapping === 'physical')
    add(
      'error',
      'raw-device-mapping',
      `is a physical LUN, which vSphere cannot read out. Attach it on the target, and ${leaveOut}.`,
    );
  else if (each.isIndependent)
    unlessOff(
      'independent-disk',
      'is in independent mode',
      'make the disk dependent, ',
      'so it is read in full each time',
    );
  if (each.mapping === 'virtual')
    add('warning', 'raw-device-mapping', 'is a mapped LUN, and becomes an ordinary disk.');
  if (each.isShared && each.mapping !== 'physical')
    unlessOff(
      'shared-disk',
      'is shared',
      '',
      'so keep the other machines that use it off, or migrate them in one plan',
    );
  if (each.isEncrypted)
    add('warning', 'encrypted-disk', 'is encrypted by vSphere, and its copy will not be.');
  if (each.disk.bus === 'nvme')
    add('info', 'nvme-disk', 'is on NVMe, so its device name changes. Morphing rewrites what boots from it.');
  return concerns;
}

/** Devices that hold a guest's data, and that vSphere neither snapshots nor reads out. */
function storageConcerns(devices: XmlElement[], { name }: Vm): Concern[] {
  const kinds: Record<string, string> = {
    VirtualNVDIMM: 'persistent memory',
    VirtualSCSIPassthrough: 'a SCSI device of the host',
  };
  return devices.flatMap((device): Concern[] => {
    const kind = kinds[typeOf(device)];
    const label = device.text('deviceInfo.label') ?? `The device ${device.text('key')}`;
    const message = `${label} of ${name} is ${kind}, and is not copied. Move its data yourself.`;
    return kind ? [{ severity: 'warning', code: 'disk-not-copied', message }] : [];
  });
}

/** Why vSphere's word on a machine's disks and snapshots does not count now, if so. */
export function blindnessTo(machine: Managed): string | undefined {
  const { name, unread } = machine;
  const state = machine.text('summary.runtime.connectionState') ?? 'connected';
  if (state !== 'connected') return `${name} is ${state}. Reconnect its host and its datastores.`;
  const needed = unread.filter((path) => /^(snapshot|summary\.runtime)$/.test(path));
  if (needed.length > 0)
    return `vSphere could not read the ${needed.join(' and ')} of ${name}. Try again later.`;
  return machine.list('config.hardware.device').length === 0
    ? `vSphere shows no hardware of ${name}. Wait until it is created, or grant the account System.Read on it.`
    : undefined;
}

/** A snapshot is of a whole machine, so leaving a disk out does not help with these. */
function snapshotObstacle(devices: XmlElement[], disks: VirtualDisk[]): string | undefined {
  const isDirectPath = (device: XmlElement): boolean =>
    typeOf(device) === 'VirtualPCIPassthrough' &&
    /(Device|Dynamic)BackingInfo$/.test(typeOf(device.first('backing')));
  if (devices.some((device) => (device.text('sharedBus') ?? 'noSharing') !== 'noSharing'))
    return 'a shared SCSI bus';
  if (disks.some(({ isShared, isIndependent }) => isShared && !isIndependent))
    return 'a multi-writer disk that is not independent';
  return devices.some(isDirectPath) ? 'a DirectPath I/O device' : undefined;
}

/** What shows in a machine's own properties. */
export function concernsOf(machine: Managed, vm: Vm, disks: VirtualDisk[]): Concern[] {
  const devices = machine.list('config.hardware.device');
  const types = devices.map(typeOf);
  const concerns = disks.flatMap((disk) => diskConcerns(disk, vm));
  concerns.push(...storageConcerns(devices, vm));
  const blindness = blindnessTo(machine);
  if (blindness) concerns.push({ severity: 'error', code: 'machine-state', message: blindness });
  const obstacle = vm.powerState !== 'stopped' && snapshotObstacle(devices, disks);
  if (obstacle) {
    const message = `${vm.name} has ${obstacle}, so vSphere takes no snapshot of it. Shut it down, or cut over cold.`;
    concerns.push({ severity: 'error', code: 'no-snapshot', message, whileRunning: true });
  }
  if (types.some((type) => /Passthrough|Sriov|^VirtualUSB$|^VirtualNVDIMM$/.test(type)))
    concerns.push(passthroughConcern(vm.name));
  if (vm.tpm) concerns.push(tpmConcern(vm.name));
  if (vm.powerState === 'suspended') concerns.push(suspendedConcern(vm.name));
  return concerns;
}
