import { BlockList, isIPv4 } from 'node:net';
import type { TargetNic } from '@drover/core';
import type { Config, Devices, Network } from '../api/objects.js';
import type { Planner } from '../planner.js';

/** A network that the server does not manage is an interface of its host. */
export function nicOn({ name, type, managed }: Network): Config {
  return managed
    ? { type: 'nic', network: name }
    : { type: 'nic', nictype: type === 'bridge' ? 'bridged' : 'macvlan', parent: name };
}

function isHostIn(address: string, subnet = ''): boolean {
  const [[gateway = '', bits], family] = [
    subnet.split('/'),
    isIPv4(address) ? ('ipv4' as const) : ('ipv6' as const),
  ];
  if (!bits || gateway === address || isIPv4(gateway) !== isIPv4(address)) return false;
  const hosts = new BlockList();
  hosts.addSubnet(gateway, Number(bits), family);
  return hosts.check(address, family);
}

function fixedAddresses(
  { findings }: Planner,
  nic: TargetNic,
  { name, type, managed, config = {} }: Network,
): Config {
  const own = nic.addresses.filter(({ floating }) => !floating).map(({ address }) => address);
  const [four, six] = [own.filter((each) => isIPv4(each)), own.filter((each) => !isIPv4(each))];
  const problem = (text: string): Config => {
    findings.add(
      'error',
      'address-outside-subnet',
      `preserve_fixed_ips: ${text}. Map the NIC ${nic.id} to another network, or leave the option out.`,
    );
    return {};
  };
  if (own.length === 0)
    findings.add(
      'warning',
      'option-has-no-effect',
      `The source knows no address of the NIC ${nic.id}, so none is kept.`,
    );
  else if (!managed || !['bridge', 'ovn'].includes(type))
    return problem(`${name} is a ${type} network, on which the server hands out no addresses`);
  const ipv4 = four.find((address) => isHostIn(address, config['ipv4.address']));
  if (four.length > 0 && !ipv4)
    return problem(
      `${four.join(' and ')} is not free in ${config['ipv4.address'] ?? 'the subnet'} of ${name}`,
    );
  const ipv6 =
    config['ipv6.dhcp.stateful'] === 'true' &&
    six.find((address) => isHostIn(address, config['ipv6.address']));
  if (six.length > 0 && !ipv6)
    findings.add(
      'warning',
      'address-not-kept',
      `${six[0]} is not kept, since ${name} does not hand it out by DHCPv6.`,
    );
  return { ...(ipv4 && { 'ipv4.address': ipv4 }), ...(ipv6 && { 'ipv6.address': ipv6 }) };
}

/** The server plugs devices in by the order of their names. */
export const numbered = (prefix: string, index: number, count: number): string =>
  prefix + String(index).padStart(String(count - 1).length, '0');

export async function planNics(planner: Planner, nics: TargetNic[]): Promise<[string, Devices[string]][]> {
  const { findings, options, server, call } = planner;
  const planned: [string, Config][] = [];
  for (const [index, nic] of nics.entries()) {
    if (!nic.targetNetwork) {
      findings.add(
        'error',
        'unmapped-network',
        `The NIC ${nic.id} is on "${nic.network ?? ''}", which network_map lacks. Map it, or "*", to a network or null.`,
      );
      continue;
    }
    const network = await findings.attempt(planner.named('networks', nic.targetNetwork, 'network_map'));
    if (!network) continue;
    const isShared = planned.some(([, other]) => other.network === network.name);
    if (isShared && /^(bridge|ovn)$/.test(network.type) && network.config?.['dns.mode'] !== 'none')
      findings.add(
        'error',
        'unsupported',
        `The server starts no machine with two NICs on ${network.name}. Map the NIC ${nic.id} to another network, or to null.`,
      );
    const device = {
      ...nicOn(network),
      hwaddr: nic.mac,
      ...(options.preserve_fixed_ips && fixedAddresses(planner, nic, network)),
    };
    const name = nic.deviceName ?? numbered('eth', index, nics.length);
    if (nic.connected) planned.push([name, device]);
    else if (await server.has('nic_attached_connected', call))
      planned.push([name, { ...device, connected: 'false' }]);
    else
      findings.add(
        'warning',
        'nic-left-out',
        `The NIC ${nic.id} is disconnected, which this server cannot do, so it is left out.`,
      );
  }
  return planned;
}
