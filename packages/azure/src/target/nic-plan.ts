import { isIPv4 } from 'node:net';
import { type CallOptions, DroverError, type TargetNic, type TargetVm } from '@drover/core';
import type { Findings } from '@drover/core/toolkit';
import { type Cloud, sdk } from '../api/cloud.js';
import { type NamedSubnet, pickSubnet, subnetsIn } from '../api/directory.js';
import { addressOf, type Place } from '../api/ids.js';
import type { TargetSetup } from './options.js';

export interface NicPlan {
  subnet: NamedSubnet;
  /** Those that it keeps. Without any, Azure picks one. */
  addresses: string[];
}

const numberOf = (address: string): number =>
  address.split('.').reduce((sum, part) => sum * 256 + Number(part), 0);

/** Azure keeps the first four addresses of a subnet, and the last. */
function isUsableIn(prefix: string, address: string): boolean {
  const [base = '', bits] = prefix.split('/');
  const index = numberOf(address) - numberOf(base);
  return isIPv4(base) && isIPv4(address) && index >= 4 && index < 2 ** (32 - Number(bits)) - 1;
}

async function keptAddresses(
  cloud: Cloud,
  nic: TargetNic,
  subnet: NamedSubnet,
  findings: Findings,
  call: CallOptions,
): Promise<string[]> {
  const { virtualNetworks } = await cloud.network();
  const kept: string[] = [];
  const own = nic.addresses.filter(
    ({ address, floating }) => !floating && !/^(fe80:|169\.254\.)/i.test(address),
  );
  for (const address of new Set(own.map((each) => each.address))) {
    if (!subnet.prefixes.some((prefix) => isUsableIn(prefix, address))) {
      findings.add(
        'info',
        'address-not-kept',
        `${address} is not kept: it is no IPv4 address that ${subnet.name} gives out.`,
      );
      continue;
    }
    const { available } = await virtualNetworks.checkIPAddressAvailability(
      ...addressOf(subnet.networkId),
      address,
      sdk(call),
    );
    if (available === false)
      findings.add(
        'error',
        'address-taken',
        `${address} is in use in ${subnet.name}. Free it, or set preserve_nic_ips to false.`,
      );
    kept.push(address);
  }
  if (kept.length > 1)
    findings.add(
      'warning',
      'secondary-address',
      `DHCP gives the guest only ${kept[0]}. Add ${kept.slice(1).join(', ')} in the guest.`,
    );
  return kept;
}

export async function planNics(
  { cloud, options }: TargetSetup,
  place: Place,
  vm: TargetVm,
  findings: Findings,
  call: CallOptions,
): Promise<NicPlan[]> {
  if (vm.nics.length === 0)
    throw new DroverError(
      'INVALID_INPUT',
      `Azure runs no machine without a NIC. Give ${vm.name} one, and map its network in network_map.`,
    );
  const subnets = await subnetsIn(cloud, place, call);
  const planNic = async (nic: TargetNic): Promise<NicPlan> => {
    if (!nic.targetNetwork)
      throw new DroverError(
        'INVALID_INPUT',
        `network_map has nothing for "${nic.network ?? '*'}". Map it to a NETWORK/SUBNET.`,
      );
    const subnet = pickSubnet(subnets, place, nic.targetNetwork, 'network_map');
    if (!nic.connected)
      findings.add(
        'warning',
        'nic-connected',
        `The NIC ${nic.id} is unplugged, and on Azure it will not be. Map its network to null to leave it out.`,
      );
    return {
      subnet,
      addresses:
        options.preserve_nic_ips === false ? [] : await keptAddresses(cloud, nic, subnet, findings, call),
    };
  };
  const plans: NicPlan[] = [];
  for (const nic of vm.nics) {
    const plan = await findings.attempt(planNic(nic));
    if (plan) plans.push(plan);
  }
  if (new Set(plans.map(({ subnet }) => subnet.networkId)).size > 1)
    findings.add(
      'error',
      'invalid-input',
      `network_map: the NICs of ${vm.name} must all be in one virtual network. Map them to subnets of one.`,
    );
  return plans;
}
