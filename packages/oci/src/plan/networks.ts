import { DroverError, type TargetNic, type TargetVm } from '@drover/core';
import type { Findings } from '@drover/core/toolkit';
import { networksOf } from '../options.js';
import type { Place } from '../resources/kinds.js';
import type { Directory } from './directory.js';

/** A NIC as OCI is asked for it. */
export interface VnicPlan {
  subnetId: string;
  nsgIds: string[];
  assignPublicIp: boolean;
}

interface VnicWish {
  subnet: { name: string; option: string };
  groups: { names: string[] | undefined; option: string };
  /** Without a value, a public subnet gives one. */
  publicIp: { isWanted: boolean | undefined; option: string };
}

export async function planVnic(
  directory: Directory,
  { availabilityDomain }: Place,
  { subnet: named, groups, publicIp }: VnicWish,
): Promise<VnicPlan & { vcnId: string }> {
  const subnet = await directory.subnet(named.name, named.option);
  if ((subnet.availabilityDomain ?? availabilityDomain) !== availabilityDomain)
    throw new DroverError(
      'INVALID_INPUT',
      `${named.option}: the subnet "${subnet.name}" is in ${subnet.availabilityDomain} alone. Use a regional one, or one in ${availabilityDomain}.`,
    );
  if (publicIp.isWanted && subnet.prohibitPublicIpOnVnic)
    throw new DroverError(
      'INVALID_INPUT',
      `${publicIp.option}: the subnet "${subnet.name}" is private. Turn that off, or use a public subnet.`,
    );
  const nsgIds = await Promise.all(
    (groups.names ?? []).map((name) => directory.securityGroup(name, subnet, groups.option)),
  );
  const assignPublicIp = publicIp.isWanted ?? !subnet.prohibitPublicIpOnVnic;
  return { subnetId: subnet.id, vcnId: subnet.vcnId, nsgIds: [...new Set(nsgIds)], assignPublicIp };
}

async function planNic(
  directory: Directory,
  place: Place,
  nic: TargetNic,
  isFirst: boolean,
): Promise<VnicPlan> {
  const { network = '*', targetNetwork } = nic;
  if (!targetNetwork)
    throw new DroverError(
      'INVALID_INPUT',
      `network_map has no subnet for the network "${network}" of NIC ${nic.id}. Add one, or null to leave the NIC out.`,
    );
  const entries = networksOf(directory.options);
  const entry = entries.get(entries.has(network) ? network : '*');
  const { vcnId: _, ...vnic } = await planVnic(directory, place, {
    subnet: { name: targetNetwork, option: 'network_map' },
    // A deployment may bring a map of its own, and the groups belong to the subnet that they were written beside.
    groups: { names: entry?.id === targetNetwork ? entry.security_groups : [], option: 'network_map' },
    publicIp: { isWanted: isFirst && (directory.options.set_public_ip ?? false), option: 'set_public_ip' },
  });
  return vnic;
}

/** OCI has no NIC whose link is down, so those are left out. */
export const connectedNics = ({ nics }: TargetVm): TargetNic[] => nics.filter(({ connected }) => connected);

/** Gives a plan for each NIC that has no problem. */
export async function planNics(
  directory: Directory,
  place: Place,
  vm: TargetVm,
  findings: Findings,
): Promise<VnicPlan[]> {
  const nics = connectedNics(vm);
  for (const { id } of vm.nics.filter(({ connected }) => !connected))
    findings.add(
      'warning',
      'nic-left-out',
      `NIC ${id} is not connected, which OCI cannot show, so it is left out.`,
    );
  if (nics.length === 0)
    findings.add(
      'error',
      'unsupported',
      `An OCI instance needs a NIC, and ${vm.name} would have none. Connect one, and map it in network_map.`,
    );
  if (nics.length > 1)
    findings.add(
      'warning',
      'secondary-nics',
      "OCI's DHCP serves only the first NIC. Give the others their addresses in the guest.",
    );
  const plans: (VnicPlan | undefined)[] = [];
  for (const [index, nic] of nics.entries())
    plans.push(await findings.attempt(planNic(directory, place, nic, index === 0)));
  return plans.filter((plan) => plan !== undefined);
}
