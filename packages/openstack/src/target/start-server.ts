import type { CallContext, DeployedVm } from '@drover/core';
import { unlessRefused } from '@drover/core/http';
import { z } from 'zod';
import type { Cloud } from '../api/cloud.js';
import { findNeutron, updateNeutron } from '../api/neutron.js';
import { getServer, setPower } from '../api/nova.js';

const portsSchema = z.array(z.object({ id: z.string(), connected: z.boolean() }));

/** A NIC that was unplugged at the source stays down. */
const pluggedPorts = ({ details }: DeployedVm): string[] =>
  portsSchema.parse(details.ports).flatMap(({ id, connected }) => (connected ? id : []));

export async function setLinks(cloud: Cloud, vm: DeployedVm, isUp: boolean): Promise<void> {
  for (const id of pluggedPorts(vm))
    await unlessRefused(updateNeutron(cloud, 'port', id, { admin_state_up: isUp }), 404);
}

async function isInService(cloud: Cloud, vm: DeployedVm, context: CallContext): Promise<boolean> {
  for (const id of pluggedPorts(vm))
    if ((await findNeutron(cloud, 'port', id, context))?.admin_state_up === false) return false;
  return (await getServer(cloud, vm.id, context)).status === 'ACTIVE';
}

/** Connects a server to its networks, and starts it if it is off. After a failure it is off. */
export async function startVm(cloud: Cloud, vm: DeployedVm, context: CallContext): Promise<void> {
  // One that is serving already is not stopped over a failed call.
  if (await isInService(cloud, vm, context)) return;
  try {
    await setLinks(cloud, vm, true);
    await setPower(cloud, vm.id, 'ACTIVE', context);
  } catch (error) {
    await setPower(cloud, vm.id, 'SHUTOFF', {}).catch(() =>
      setLinks(cloud, vm, false).catch(() => undefined),
    );
    throw error;
  }
}
