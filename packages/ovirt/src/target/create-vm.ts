import type { CallContext, DeployedVm, ProviderContext, VmRequest } from '@drover/core';
import { urlPath } from '@drover/core/http';
import { Findings } from '@drover/core/toolkit';
import { Directory } from '../api/directory.js';
import type { Engine } from '../api/engine.js';
import { startVm, stopAndOutlastStart } from '../api/power.js';
import { attachDisk, changeDisk, createMachine } from '../resources/machines.js';
import { planMachine } from './machine-plan.js';
import type { TargetSetup } from './placement.js';

export async function createVm(
  { engine, options }: TargetSetup,
  request: VmRequest,
  context: ProviderContext,
): Promise<DeployedVm> {
  const { vm, volumes, emulatedDevices } = request;
  const { signal } = context;
  const findings = new Findings();
  const planning = { directory: new Directory(engine, context), options, findings };
  const { name, fields, nics, diskInterface } = findings.require(
    await planMachine(planning, vm, emulatedDevices),
  );
  const { id } = await createMachine(engine, { name, fields }, context);
  for (const nic of nics)
    await engine.change(urlPath`/vms/${id}/nics`, {
      action: `Adding ${nic.name} to ${name}`,
      body: ['nic', nic],
      signal,
    });
  const bootIndex = Math.max(
    vm.disks.findIndex(({ boot }) => boot),
    0,
  );
  for (const [index, volume] of volumes.entries()) {
    await attachDisk(
      engine,
      id,
      volume.id,
      { interface: diskInterface, bootable: index === bootIndex },
      context,
    );
    // The engine gives disks their addresses in the order of these names.
    const alias = `${name}_Disk${String(index + 1).padStart(String(volumes.length).length, '0')}`;
    await changeDisk(engine, id, volume.id, { alias, description: String(volume.details.marker) }, context);
  }
  return { id, name, details: { disks: volumes.map((volume) => volume.id) } };
}

/** A machine that may have started is stopped again, lest it run beside its source. */
export async function startDeployed(engine: Engine, { id }: DeployedVm, context: CallContext): Promise<void> {
  try {
    await startVm(engine, id, context);
  } catch (error) {
    await stopAndOutlastStart(engine, id, {}).catch(() => undefined);
    throw error;
  }
}
