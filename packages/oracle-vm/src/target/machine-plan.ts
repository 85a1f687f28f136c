import type { TargetVm } from '@drover/core';
import { checkMacs, type Findings, formatBytes } from '@drover/core/toolkit';
import { type Models, refTo } from '../api/models.js';
import { checkHardware, domainTypeOf, limitsOf } from '../placement/domain-types.js';
import { osTypeFor, osTypesOf } from '../placement/os-types.js';
import type { Site } from '../placement/site.js';

const MiB = 2 ** 20;

interface PlannedNic {
  network: Models['Network'];
  macAddress: string;
  name: string | undefined;
}

interface MachinePlan {
  fields: { name: string; description: string; [field: string]: unknown };
  nics: PlannedNic[];
}

async function planNics(site: Site, vm: TargetVm, findings: Findings): Promise<PlannedNic[]> {
  const nics = [];
  for (const { id, connected, network: source, targetNetwork, mac, deviceName } of vm.nics) {
    if (!connected)
      findings.add(
        'warning',
        'nic-left-out',
        `The NIC ${id} is disconnected, which Oracle VM cannot do, so it is left out.`,
      );
    else if (!targetNetwork)
      findings.add(
        'error',
        'unmapped-network',
        `The NIC ${id} has no network here. Map "${source ?? '*'}" in network_map.`,
      );
    else {
      const network = await findings.attempt(site.network(targetNetwork, 'network_map'));
      if (network) nics.push({ network, macAddress: mac, name: deviceName });
    }
  }
  return nics;
}

/** The manager allows each MAC once, so not even the machine's own earlier copy may have it. */
async function checkClashes(site: Site, vm: TargetVm, findings: Findings): Promise<void> {
  const machines = await site.manager.ids('Vm', site.call);
  if (machines.some(({ name }) => name === vm.name))
    findings.add('error', 'name-taken', `There is a machine named ${vm.name} already. Choose another name.`);
  const holders = (await site.all('VirtualNic')).map(({ vmId, macAddress }) => ({
    name: machines.find(({ id }) => id === vmId)?.name ?? 'An unassigned virtual NIC',
    macs: [macAddress],
    isSameMachine: false,
  }));
  const nics = vm.nics.filter(({ connected }) => connected);
  checkMacs({ ...vm, nics }, holders, 'Change it there, or set preserve_mac_addresses to false.', findings);
}

function checkHosts(site: Site, vm: TargetVm, hosts: Models['Server'][], findings: Findings): void {
  const type = domainTypeOf(site.options);
  if (!type) return;
  const { capability } = limitsOf(type);
  const able = hosts.filter(({ hypervisor }) =>
    hypervisor?.capabilities.some((each) => each.includes(capability)),
  );
  const mostBytes = Math.max(...able.map(({ memory }) => memory * MiB));
  if (able.length === 0)
    findings.add(
      'error',
      'unsupported',
      `No server for ${vm.name} can run ${type}. Change vm_domain_type or server_pool_name.`,
    );
  else if (vm.memoryBytes > mostBytes)
    findings.add(
      'error',
      'unsupported',
      `${vm.name} has ${formatBytes(vm.memoryBytes)} of memory, and the largest server for it ${formatBytes(mostBytes)}. Give it less, or change server_pool_name.`,
    );
}

async function labelsOf(
  site: Site,
  vm: TargetVm,
  findings: Findings,
): Promise<{ osType: string | undefined; description: string }> {
  const [types, { os_label: label }] = [await osTypesOf(site), site.options];
  const named = types.find((type) => type.toLowerCase() === label?.toLowerCase());
  if (label && !named)
    findings.add(
      'info',
      'os-label',
      `os_label: "${label}" is none of the manager's OS types, so it goes in the description.`,
    );
  const description = [vm.description, !named && label].filter(Boolean).join(' ');
  // The manager writes this into a line of the machine's vm.cfg.
  return {
    osType: named ?? osTypeFor(vm.os, types),
    description: description.replace(/\s+/g, ' ').slice(0, 1000),
  };
}

/** Absent after a problem, which `findings` then has. */
export async function planMachine(
  site: Site,
  vm: TargetVm,
  findings: Findings,
): Promise<MachinePlan | undefined> {
  checkHardware(vm, site.options, findings);
  if (vm.tpm)
    findings.add(
      'warning',
      'no-tpm',
      `${vm.name} gets no TPM. Have the recovery key of anything that the old one unlocks.`,
    );
  const nics = await planNics(site, vm, findings);
  await checkClashes(site, vm, findings);
  const labels = await labelsOf(site, vm, findings);
  const home = { storage: site.options.repository_name ? undefined : vm.disks[0]?.storage };
  const repositories = await findings.attempt(
    Promise.all([home, ...vm.disks].map((each) => site.repositoryFor(each))),
  );
  if (!repositories?.[0]) return undefined;
  const networks = nics.map(({ network }) => network);
  const hosts = await findings.attempt(site.hostsFor(vm.name, repositories, networks));
  if (hosts) checkHosts(site, vm, hosts, findings);
  const memory = Math.ceil(vm.memoryBytes / MiB);
  const fields = {
    name: vm.name,
    ...labels,
    vmDomainType: domainTypeOf(site.options),
    serverPoolId: refTo('ServerPool', (await site.pool()).id),
    repositoryId: refTo('Repository', repositories[0].id),
    cpuCount: vm.cpuCount,
    cpuCountLimit: vm.cpuCount,
    memory,
    // A higher limit would need a balloon driver from the first boot on.
    memoryLimit: memory,
    bootOrder: ['DISK'],
  };
  return { fields, nics };
}
