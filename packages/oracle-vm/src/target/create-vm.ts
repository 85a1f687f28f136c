import type { DeployedVm, ProviderContext, VmRequest } from '@drover/core';
import { Findings } from '@drover/core/toolkit';
import { type Setup, Site } from '../placement/site.js';
import { addNic, createMachine } from '../resources/machines.js';
import { mapDisk } from '../resources/mappings.js';
import { planMachine } from './machine-plan.js';

export async function createVm(
  setup: Setup,
  { vm, volumes }: VmRequest,
  context: ProviderContext,
): Promise<DeployedVm> {
  const { manager } = setup;
  const findings = new Findings();
  const { fields, nics } = findings.require(await planMachine(await Site.open(setup, context), vm, findings));
  const id = await createMachine(manager, fields, context);
  // It boots from the lowest slot.
  const disks = volumes
    .map((volume, index) => ({ diskId: volume.id, disk: vm.disks[index] }))
    .sort((a, b) => Number(b.disk?.boot ?? false) - Number(a.disk?.boot ?? false));
  for (const [slot, { diskId, disk }] of disks.entries())
    await mapDisk(manager, id, { diskId, slot, name: disk?.deviceName }, context);
  for (const nic of nics) await addNic(manager, id, { ...nic, network: nic.network.id }, context);
  return { id, name: vm.name, details: { disks: disks.map(({ diskId }) => diskId) } };
}
