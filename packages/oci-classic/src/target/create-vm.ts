import type { DeployedVm, ProviderContext, VmRequest } from '@drover/core';
import { Findings } from '@drover/core/toolkit';
import type { Compute } from '../api/compute.js';
import { Directory } from '../api/directory.js';
import type { Interface } from '../api/replies.js';
import { launch, setPower } from '../resources/instances.js';
import { createObject } from '../resources/objects.js';
import { publicPool } from '../worker/platform.js';
import { planInstance } from './instance-plan.js';
import type { TargetSetup } from './volumes.js';

async function publicAddress(
  compute: Compute,
  { ipnetwork }: Interface,
  context: ProviderContext,
): Promise<object> {
  if (!ipnetwork) return { nat: publicPool };
  const fields = { ipAddressPool: '/oracle/public/public-ippool' };
  const { name } = await createObject(compute, { kind: 'ip-reservation', fields }, context);
  return { nat: [`network/v1/ipreservation:${name}`], is_default_gateway: true };
}

export async function createVm(
  { compute, options, neighbours }: TargetSetup,
  { vm, volumes }: VmRequest,
  context: ProviderContext,
): Promise<DeployedVm> {
  const findings = new Findings();
  const planning = { directory: new Directory(compute, context), options, findings, neighbours };
  const { name, shape, sshkeys, interfaces } = findings.require(await planInstance(planning, vm));
  const [first = {}, ...others] = interfaces;
  const eth0 = { ...first, ...(options.set_public_ip && (await publicAddress(compute, first, context))) };
  // Only the volume at index 1 boots.
  const boot = volumes[vm.disks.findIndex((disk) => disk.boot)];
  const ordered = [...new Set([boot ?? [], volumes].flat())].map(({ id }) => id);
  const fields = {
    shape,
    sshkeys,
    desired_state: 'shutdown',
    networking: Object.fromEntries([eth0, ...others].map((each, index) => [`eth${index}`, each])),
    storage_attachments: ordered.map((volume, index) => ({ index: index + 1, volume })),
    boot_order: [1],
  };
  const { instance } = await launch(compute, { name, fields }, context);
  const id = instance.name;
  neighbours.add(instance);
  await setPower(compute, id, 'shutdown', context);
  return { id, name, details: { shape, volumes: ordered } };
}
