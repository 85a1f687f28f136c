import type { Concern, Vm } from '@drover/core';
import { excludeHint, passthroughConcern, suspendedConcern, tpmConcern } from '@drover/core/toolkit';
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

/** What shows in a machine's own properties. */
export function concernsOf(machine: Managed, vm: Vm, disks: VirtualDisk[]): Concern[] {
  const state = machine.text('summary.runtime.connectionState') ?? 'connected';
  const types = machine.list('config.hardware.device').map(typeOf);
  const concerns = disks.flatMap((disk) => diskConcerns(disk, vm));
  if (state !== 'connected' || types.length === 0) {
    const message =
      state === 'connected'
        ? `vSphere shows no hardware of ${vm.name}. Wait until it is created, or grant the account System.Read on it.`
        : `${vm.name} is ${state}. Reconnect its host and its datastores.`;
    concerns.push({ severity: 'error', code: 'machine-state', message });
  }
  if (types.some((type) => /Passthrough|Sriov|^VirtualUSB$|^VirtualNVDIMM$/.test(type)))
    concerns.push(passthroughConcern(vm.name));
  if (vm.tpm) concerns.push(tpmConcern(vm.name));
  if (vm.powerState === 'suspended') concerns.push(suspendedConcern(vm.name));
  return concerns;
}
