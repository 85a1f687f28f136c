import { refuse } from '../../../../../test/support/refusals.js';
import { isBound, selectedNode } from './storage.js';
import { claimIn, hold, isGoing, keyOf, runs } from './world.js';

/** What KubeVirt's webhook refuses beyond the schema. */
export function admitInstance({ domain, volumes = [], networks = [] }, hasInstanceType) {
  const { disks = [], interfaces = [] } = domain.devices;
  const efi = domain.firmware?.bootloader?.efi;
  const names = (things) => String(things.map(({ name }) => name).toSorted());
  const rules = {
    'SecureBoot requires SMM': efi && efi.secureBoot !== false && !domain.features?.smm?.enabled,
    'conflicts with the instance type': hasInstanceType && (domain.cpu || domain.memory || domain.resources),
    'memory is required': !hasInstanceType && !domain.memory?.guest && !domain.resources?.requests?.memory,
    'disks and volumes differ': names(disks) !== names(volumes),
    'interfaces and networks differ': names(interfaces) !== names(networks),
    'more than one pod network': networks.filter(({ pod }) => pod).length > 1,
    'masquerade is only for the pod network': interfaces.some(
      ({ masquerade }, index) => masquerade && !networks[index].pod,
    ),
    'a serial is invalid': disks.some(({ serial = 'a' }) => !/^[\w.+-]+$/.test(serial)),
    'an interface has a wrong name': interfaces.some(({ name }) => !/^[\w-]+$/.test(name)),
    'a name is no DNS label': disks.some(({ name }) => !/^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/.test(name)),
  };
  for (const [rule, isBroken] of Object.entries(rules))
    if (isBroken) refuse(422, `admission webhook denied the request: ${rule}`);
}

export function expanded(world, machine) {
  const { instancetype, template } = machine.spec;
  const spec = structuredClone(template.spec);
  const type =
    instancetype &&
    (world.get(instancetype.kind ?? 'VirtualMachineClusterInstancetype', instancetype.name, machine) ??
      refuse(500, 'no instance type'));
  if (type)
    Object.assign(spec.domain, {
      cpu: { sockets: type.spec.cpu.guest },
      memory: { guest: type.spec.memory.guest },
    });
  return spec;
}

const requestsOf = (machine) => machine.status?.stateChangeRequests ?? [];
const setRequests = (machine, stateChangeRequests) => {
  machine.status = { ...machine.status, stateChangeRequests };
};

/** pkg/virt-controller/watch/vm/vm.go: `syncRunStrategy` and `isTrimFirstChangeRequestNeeded`. */
function runMachine(world, machine) {
  const instance = world.get('VirtualMachineInstance', machine.metadata.name, machine);
  const asked = requestsOf(machine)[0]?.action;
  const { runStrategy, template } = machine.spec;
  if (instance && (runStrategy === 'Halted' || asked === 'Stop')) world.remove(instance);
  if (asked === (instance && !isGoing(instance) ? 'Start' : !instance && 'Stop'))
    return setRequests(machine, requestsOf(machine).slice(1));
  if (!instance && asked === 'Start' && runStrategy === 'Halted') machine.spec.runStrategy = 'Always';
  if (instance || runStrategy === 'Halted' || isGoing(machine)) return;
  if (runStrategy === 'Manual' && asked !== 'Start') return;
  const annotations =
    runStrategy === 'WaitAsReceiver' ? { 'kubevirt.io/create-migration-target': 'true' } : undefined;
  world.addOwned(
    'VirtualMachineInstance',
    machine,
    { labels: template.metadata?.labels, annotations },
    { spec: expanded(world, machine) },
  );
}

function runInstance(sim, world, instance) {
  const { spec, metadata } = instance;
  const isSlow = isGoing(instance) && (sim.slowShutdown?.hear() || sim.fails('shutdown'));
  // An instance that has ended stays until its pod is gone.
  const lingers = isGoing(instance) && !isSlow && sim.fails('tidy instance');
  if (lingers) instance.status.phase = 'Succeeded';
  hold(instance, !isGoing(instance) || lingers || (isSlow && spec.terminationGracePeriodSeconds !== 0));
  if (isGoing(instance)) return;
  const claimOf = (volume) => world.get('PersistentVolumeClaim', claimIn(volume), instance);
  const preferred =
    spec.affinity?.nodeAffinity.preferredDuringSchedulingIgnoredDuringExecution[0].preference.matchFields[0]
      .values[0];
  const volumes = (spec.volumes ?? []).filter(claimIn);
  const tied = volumes.map((volume) => claimOf(volume)?.metadata.annotations?.[selectedNode]).find(Boolean);
  if (!instance.status?.phase) {
    instance.status = { phase: 'Scheduling', nodeName: tied ?? preferred ?? sim.nextNode(metadata.name) };
    return;
  }
  const { status } = instance;
  const isReady = (volume) =>
    isBound(claimOf(volume)) &&
    (claimOf(volume).metadata.annotations?.[selectedNode] ?? status.nodeName) === status.nodeName;
  if (status.phase === 'Scheduling' && sim.fails('schedule', metadata.name))
    status.conditions = [
      { type: 'PodScheduled', status: 'False', message: '0/2 nodes are available: Insufficient memory.' },
    ];
  else if (status.phase === 'Scheduling' && volumes.every(isReady)) {
    const isShared = volumes.every((volume) => claimOf(volume).spec.accessModes.includes('ReadWriteMany'));
    const migratable = isShared
      ? { status: 'True' }
      : { status: 'False', reason: 'DisksNotLiveMigratable', message: 'a claim is not shared' };
    Object.assign(status, {
      phase: metadata.annotations?.['kubevirt.io/create-migration-target'] ? 'WaitingForSync' : 'Running',
      interfaces: spec.domain.devices.interfaces?.map(({ name }) => ({
        name,
        ipAddress: '192.0.2.7',
        ipAddresses: ['192.0.2.7', 'fe80::1'],
      })),
      conditions: [{ type: 'LiveMigratable', ...migratable }],
      changedBlockTracking: spec.domain.devices.disks.some((each) => each.changedBlockTracking)
        ? { state: 'Enabled' }
        : undefined,
    });
  }
  // A claim with a file system can be plugged in only if it has its disk.img.
  if (runs(instance))
    status.volumeStatus = volumes.map((volume) => ({
      ...{ name: volume.name, target: '' },
      phase: isReady(volume) && sim.disks.has(keyOf(claimOf(volume))) ? 'Ready' : 'Bound',
    }));
}

export function runMachines(sim, world) {
  for (const machine of world.all('VirtualMachine')) runMachine(world, machine);
  for (const instance of world.all('VirtualMachineInstance'))
    if (instance.metadata.uid) runInstance(sim, world, instance);
}

/** KubeVirt's own API, by the kind of what it is sent. Starting and stopping follow pkg/virt-api/rest/lifecycle.go. */
export const actions = {
  'virtualmachines/expand-spec': [
    undefined,
    (world, machine) => ({ ...machine, spec: { template: { spec: expanded(world, machine) } } }),
  ],
  'virtualmachines/stop': [
    'StopOptions',
    (world, machine, { gracePeriod }) => {
      if (machine.spec.runStrategy === 'Halted') refuse(409, 'VM is not running');
      world.get('VirtualMachineInstance', machine.metadata.name, machine).spec.terminationGracePeriodSeconds =
        gracePeriod;
      if (machine.spec.runStrategy === 'Manual') setRequests(machine, [{ action: 'Stop' }]);
      else machine.spec.runStrategy = 'Halted';
    },
  ],
  'virtualmachines/start': [
    'StartOptions',
    (world, machine) => {
      if (
        !/^(Halted|Manual)$/.test(machine.spec.runStrategy) ||
        runs(world.get('VirtualMachineInstance', machine.metadata.name, machine))
      )
        refuse(409, 'VM is already running');
      if (machine.spec.runStrategy === 'Halted') machine.spec.runStrategy = 'Always';
      else if (requestsOf(machine).length > 0) refuse(500, 'stop/start already underway');
      else setRequests(machine, [{ action: 'Start' }]);
    },
  ],
  'virtualmachineinstances/addvolume': [
    'AddVolumeOptions',
    (_, instance, { name, disk, volumeSource }) => {
      if (!runs(instance) || instance.spec.volumes.some((each) => each.name === name))
        refuse(409, `Unable to add volume [${name}]`);
      instance.spec.volumes.push({ name, ...volumeSource });
      instance.spec.domain.devices.disks.push(disk);
    },
  ],
  'virtualmachineinstances/removevolume': [
    'RemoveVolumeOptions',
    (_, { spec }, { name }) => {
      if (!spec.volumes.some((each) => each.name === name)) refuse(409, `Unable to remove volume [${name}]`);
      spec.volumes = spec.volumes.filter((each) => each.name !== name);
      spec.domain.devices.disks = spec.domain.devices.disks.filter((each) => each.name !== name);
    },
  ],
};
