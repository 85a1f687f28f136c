import { startJob } from './jobs.js';
import { copyDisk, isOcfs2 } from './storage.js';
import { fields, need, rule } from './wire.js';

export const osTypes = [
  ...['Oracle Linux 6', 'Oracle Linux 7', 'Red Hat Enterprise Linux 7', 'Other Linux'],
  ...['Microsoft Windows 10', 'Microsoft Windows Server 2016', 'Other Microsoft Windows'],
];
/** Disk slots and NICs. */
const limits = { XEN_HVM: [4, 8], XEN_HVM_PV_DRIVERS: [107, 8], XEN_PVM: [104, 31] };

export function addVm(sim, name, more) {
  const vm = sim.add('Vm', name, {
    ...{ vmRunState: 'STOPPED', memory: 1024, memoryLimit: 1024, cpuCount: 1, cpuCountLimit: 1 },
    ...{
      highAvailability: false,
      bootOrder: [],
      osType: 'None',
      vmDomainType: 'XEN_HVM',
      serverPoolId: null,
    },
    ...{ ...more, serverId: null, vmDiskMappingIds: [], virtualNicIds: [] },
  });
  return Object.defineProperty(vm, 'diskLimit', { enumerable: true, get: () => limits[vm.vmDomainType][0] });
}

export function addMapping(
  sim,
  vm,
  disk,
  diskTarget,
  { name = `Mapping for disk Id (${disk?._id})`, ...more } = {},
) {
  const mapping = sim.add('VmDiskMapping', name, {
    ...{ vmId: vm, virtualDiskId: disk, storageElementId: null, diskTarget },
    ...{ diskWriteMode: disk?.diskType === 'VIRTUAL_CDROM' ? 'READ_ONLY' : 'READ_WRITE', ...more },
  });
  for (const each of [vm, disk]) each?.vmDiskMappingIds.push(mapping);
  return mapping;
}

export function addNic(sim, vm, network, { macAddress = undefined, name = undefined } = {}) {
  const fresh = `00:21:f6${sim.newId().slice(-6).replace(/../g, ':$&')}`;
  const mac = vm.vmRunState === 'TEMPLATE' ? null : (macAddress ?? fresh);
  const more = { macAddress: mac, ipAddresses: [], vmId: vm, networkId: network };
  const nic = sim.add('VirtualNic', name ?? mac ?? 'Template Vnic', more);
  vm.virtualNicIds.push(nic);
  return nic;
}

function removeMapping(sim, mapping) {
  for (const each of [mapping.vmId, mapping.virtualDiskId])
    if (each) each.vmDiskMappingIds = each.vmDiskMappingIds.filter((other) => other !== mapping);
  sim.remove(mapping);
}

/** Its virtual disks stay. */
export function removeVm(sim, vm) {
  for (const mapping of vm.vmDiskMappingIds) removeMapping(sim, mapping);
  for (const each of [...vm.virtualNicIds, vm]) sim.remove(each);
}

/** The copy is named after its template. It shares ISOs and shareable disks, and gets other disks beside theirs. */
export function cloneVm(sim, template, serverPoolId, repositoryId) {
  let number = 0;
  while (sim.named('Vm', `${template.name}.${number}`)) number++;
  const { vmDomainType, highAvailability, description } = template;
  const copied = {
    vmDomainType,
    highAvailability,
    description,
    serverPoolId,
    repositoryId,
    _template: template,
  };
  const vm = addVm(sim, `${template.name}.${number}`, copied);
  for (const { virtualDiskId: disk, diskTarget } of template.vmDiskMappingIds) {
    const isShared = disk.shareable || disk.diskType === 'VIRTUAL_CDROM';
    const copy = () =>
      copyDisk(sim, disk, disk.repositoryId, isOcfs2(disk.repositoryId) ? 'THIN_CLONE' : 'SPARSE_COPY');
    addMapping(sim, vm, isShared ? disk : copy(), diskTarget);
  }
  for (const { networkId } of template.virtualNicIds) addNic(sim, vm, networkId);
  sim.clones.push(vm);
  return vm;
}

function start(sim, vm) {
  rule(
    vm.vmRunState === 'STOPPED',
    `Operation not allowed- Virtual Machine: ${vm.name}, is not STOPPED. It is ${vm.vmRunState}.`,
  );
  const disks = vm.vmDiskMappingIds.map(({ virtualDiskId }) => virtualDiskId);
  const repositories = [vm, ...disks].flatMap(({ repositoryId }) => repositoryId ?? []);
  const fits = (server) =>
    server.serverPoolId === vm.serverPoolId &&
    server.serverRunState === 'RUNNING' &&
    !server.maintenanceMode &&
    server.memory >= vm.memory &&
    repositories.every(({ presentedServerIds }) => presentedServerIds.includes(server)) &&
    vm.virtualNicIds.every(({ networkId }) => networkId.ethernetPortIds.includes(server.ethernetPortIds[0]));
  vm.serverId = rule(sim.all('Server').find(fits), `No server can run the virtual machine ${vm.name}.`);
  vm.vmRunState = 'RUNNING';
  if (!vm._template?._hasAdditions) return;
  for (const nic of vm.virtualNicIds)
    nic.ipAddresses = [
      { type: 'IPV6', address: 'fe80::221:f6ff:fe00:1' },
      { type: 'IPV4', address: `192.0.2.${++sim.leases}` },
    ];
}

function mapDisk(sim, vm, disk, { diskTarget, virtualDiskId: _, ...more }) {
  rule(
    diskTarget >= 0 && diskTarget < vm.diskLimit,
    `The slot ${diskTarget} is beyond the limit of ${vm.vmDomainType}.`,
  );
  rule(
    !vm.vmDiskMappingIds.some((each) => each.diskTarget === diskTarget),
    `The slot ${diskTarget} is taken.`,
  );
  rule(disk.shareable || disk.vmDiskMappingIds.length === 0, `The disk ${disk.name} is not shareable.`);
  if (vm.serverId) {
    rule(vm.vmDomainType !== 'XEN_HVM', 'An IDE disk cannot be added to a running virtual machine.');
    rule(
      disk.repositoryId.presentedServerIds.includes(vm.serverId),
      `${vm.serverId.name} lacks the repository.`,
    );
  }
  return addMapping(sim, vm, disk, diskTarget, more);
}

export const machineRoutes = {
  'POST /Vm'(sim, { body }) {
    const sizes = 'cpuCount cpuCountLimit memory memoryLimit';
    fields(body, 'name repositoryId vmDomainType', `serverPoolId osType bootOrder ${sizes}`);
    const place = {
      repositoryId: sim.resolve('Repository', body.repositoryId),
      serverPoolId: sim.resolve('ServerPool', body.serverPoolId),
    };
    return startJob(sim, 'Create Vm', [], () => {
      rule(limits[body.vmDomainType], `The pool cannot run ${body.vmDomainType}.`);
      rule(!body.osType || osTypes.includes(body.osType), 'Invalid OS type.');
      rule(Number.isInteger(body.memory) && body.memory <= body.memoryLimit, 'Invalid memory.');
      rule(body.cpuCount <= body.cpuCountLimit, 'Invalid CPU count.');
      return addVm(sim, body.name, { ...body, ...place });
    });
  },
  'PUT /Vm/{id}/clone'(sim, { objects: [template], query }) {
    need(query.get('createTemplate') !== 'true', 400, 'The simulator makes no templates.');
    const place = [
      sim.get('ServerPool', query.get('serverPoolId')),
      sim.get('Repository', query.get('repositoryId')),
    ];
    return startJob(sim, 'Clone Vm', [template], () => cloneVm(sim, template, ...place));
  },
  'PUT /Vm/{id}/start': (sim, { objects: [vm] }) => startJob(sim, 'Start Vm', [vm], () => start(sim, vm)),
  'PUT /Vm/{id}/kill': (sim, { objects: [vm] }) =>
    startJob(sim, 'Kill Vm', [vm], () => {
      rule(vm.serverId, `The virtual machine ${vm.name} does not run.`);
      Object.assign(vm, { vmRunState: 'STOPPED', serverId: null });
    }),
  'DELETE /Vm/{id}': (sim, { objects: [vm] }) =>
    startJob(sim, 'Delete Vm', [vm], () => {
      rule(
        !vm.serverId,
        `Operation not allowed- Virtual Machine: ${vm.name}, is not STOPPED. It is RUNNING.`,
      );
      removeVm(sim, vm);
    }),
  'GET /Vm/{id}/VmDiskMapping': (_, { objects: [vm] }) => vm.vmDiskMappingIds,
  'POST /Vm/{id}/VmDiskMapping'(sim, { objects: [vm], body }) {
    fields(body, 'virtualDiskId diskTarget', 'diskWriteMode');
    const disk = sim.resolve('VirtualDisk', body.virtualDiskId);
    return startJob(sim, 'Map Disk', [vm, disk], () => mapDisk(sim, vm, disk, body));
  },
  'DELETE /Vm/{id}/VmDiskMapping/{id}': (sim, { objects: [vm, mapping] }) =>
    startJob(sim, 'Unmap Disk', [vm, mapping.virtualDiskId], () => removeMapping(sim, mapping)),
  'GET /Vm/{id}/VirtualNic': (_, { objects: [vm] }) => vm.virtualNicIds,
  'POST /Vm/{id}/VirtualNic'(sim, { objects: [vm], body }) {
    fields(body, 'networkId', 'macAddress');
    const network = sim.resolve('Network', body.networkId);
    return startJob(sim, 'Create Virtual NIC', [vm], () => {
      rule(
        network.roles.includes('VIRTUAL_MACHINE'),
        `The network ${network.name} is not for virtual machines.`,
      );
      rule(vm.virtualNicIds.length < limits[vm.vmDomainType][1], `${vm.vmDomainType} allows no more NICs.`);
      rule(
        !sim.all('VirtualNic').some(({ macAddress }) => macAddress === body.macAddress),
        'The MAC is in use.',
      );
      return addNic(sim, vm, network, body);
    });
  },
};
