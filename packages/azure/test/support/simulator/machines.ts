import { randomUUID } from 'node:crypto';
import { MemoryDisk } from '@drover/testkit';
import { GiB } from '../../../../../test/support/files.js';
import { slowShutdown } from '../../../../../test/support/slow-guest.js';
import { images, sizes } from './catalogue.js';
import { addManaged } from './disks.js';
import { isCutOff } from './network.js';
import { refuse, requireVersion, same } from './replies.js';
import { blobAt, requireVhd, vhdOf } from './storage.js';

const invalid = (message) => refuse(400, 'InvalidParameter', message);
const notAllowed = (message) => refuse(409, 'OperationNotAllowed', message);

export const slotsOf = ({ properties: { storageProfile } }) => [
  storageProfile.osDisk,
  ...storageProfile.dataDisks,
];
export const nicsOf = (sim, vm) =>
  vm.properties.networkProfile.networkInterfaces.map(({ id }) => sim.need(id));

/** The managed disk or the blob in a slot. */
export const holderOf = (sim, { managedDisk, vhd }) =>
  vhd ? blobAt(sim, new URL(vhd.uri)).blob : sim.find(managedDisk?.id);
export const contentOf = (holder) => (holder._vhd ?? holder).data;
export const contentsOf = (sim, vm) => slotsOf(vm).map((slot) => contentOf(holderOf(sim, slot)));

function checkSlots(sim, vm, size, slots) {
  const luns = slots.slice(1).map(({ lun }) => lun);
  if (new Set(luns).size < luns.length || luns.some((lun) => !(lun >= 0 && lun < 64)))
    invalid('A LUN is invalid.');
  if (luns.length > size.MaxDataDiskCount)
    notAllowed(`A VM of this size takes ${size.MaxDataDiskCount} data disks.`);
  if (new Set(slots.map(({ vhd }) => !vhd)).size > 1)
    notAllowed('A VM cannot have managed and unmanaged disks.');
  for (const slot of slots.filter(({ createOption }) => createOption === 'Attach')) {
    if (slot.vhd && sim.isElsewhere(slot.vhd.uri)) continue;
    const holder = holderOf(sim, slot) ?? refuse(404, 'NotFound', 'A disk is not found.');
    if (holder.managedBy && !same(holder.managedBy, vm.id)) notAllowed('A disk is attached to another VM.');
    if (slot.vhd) {
      requireVhd(holder);
      if (!slot.name || !slot.vhd.uri.endsWith('.vhd') || holder.copyPolls > 0) invalid('vhd');
    } else if (/Upload|SAS/.test(holder.properties.diskState) || holder._operation)
      notAllowed(`Disk ${holder.name} cannot be attached in the state ${holder.properties.diskState}.`);
    else if (holder.location !== vm.location) invalid('A disk is in another region.');
    else if (holder.sku.name.startsWith('Premium') && size.PremiumIO !== 'True')
      notAllowed('The size has no premium storage.');
    const usual = holder.sku?.name.startsWith('Premium') ? 'ReadOnly' : 'None';
    if ((slot.caching ?? usual) !== 'None' && contentOf(holder).sizeBytes > 4095 * GiB)
      invalid("Only Disk CachingType 'None' is supported for disk with size greater than 4095 GB.");
  }
}

function hold(sim, vm, slots, isHeld) {
  for (const slot of slots.filter(({ vhd }) => !sim.isElsewhere(vhd?.uri))) {
    const holder = holderOf(sim, slot);
    if (!holder) {
      sim.accidents.push(`${vm.name} points at a disk that is gone`);
      continue;
    }
    holder.managedBy = isHeld ? vm.id : undefined;
    if (!holder.properties) continue;
    holder.properties.diskState = isHeld ? 'Attached' : 'Unattached';
    // "The time the disk was last attached or detached from a VM" (DiskProperties.LastOwnershipUpdateTime).
    holder.properties.LastOwnershipUpdateTime = new Date(1.7e12 + sim.requests.length * 1000).toISOString();
  }
}

function boot(sim, vm) {
  vm._power = 'running';
  sim.boots.push({ name: vm.name, isCutOff: nicsOf(sim, vm).every((nic) => isCutOff(sim, nic)) });
}

function makeSystemDisk(
  sim,
  {
    id,
    location,
    properties: {
      storageProfile: { osDisk },
    },
  },
) {
  const vhd = vhdOf(new MemoryDisk(30 * GiB));
  if (osDisk.vhd) {
    const { container, name } = blobAt(sim, new URL(osDisk.vhd.uri));
    container.set(name, { ...vhd, snapshots: new Map() });
  } else
    osDisk.managedDisk.id = addManaged(sim, id.replace(/virtualMachines\/.*/, `disks/${osDisk.name}`), vhd, {
      location,
    }).id;
}

function generationOf(sim, { storageProfile: { osDisk, imageReference: image }, osProfile }) {
  if (osDisk.createOption === 'FromImage') {
    if (!osProfile?.adminUsername || !osProfile.adminPassword || osProfile.computerName.length > 15)
      invalid('osProfile');
    return images[`${image.publisher}/${image.offer}/${image.sku}`] ?? refuse(404, 'PlatformImageNotFound');
  }
  if (osProfile || !osDisk.osType)
    invalid('An attached system disk needs an osType, and takes no osProfile.');
  const { osType = osDisk.osType, hyperVGeneration = 'V1' } =
    sim.find(osDisk.managedDisk?.id)?.properties ?? {};
  return osType === osDisk.osType ? hyperVGeneration : invalid('The disk has another osType.');
}

const sizeOf = ({ properties }) =>
  sizes.find(({ name }) => name === properties.hardwareProfile.vmSize) ?? invalid('vmSize');

function put(sim, request) {
  const { id, body, headers } = request;
  // The API documents of 2021 do not have the header yet.
  const isConditional = headers['if-none-match'] === '*' && request.version > '2021-11-01';
  if (sim.find(id)) return isConditional ? refuse(412, 'PreconditionFailed') : update(sim, request);
  const { properties } = body;
  properties.storageProfile.dataDisks ??= [];
  const [draft, size, generation] = [{ ...body, id }, sizeOf(body), generationOf(sim, properties)];
  const { osDisk } = properties.storageProfile;
  requireVersion(request, osDisk.managedDisk, 'managedDisk', '2017-03-30');
  if (!/^[a-z0-9]([\w.-]{0,62}\w)?$/i.test(id.split('/').at(-1))) invalid('The name is invalid.');
  if (size.restricted) refuse(409, 'SkuNotAvailable');
  if (size.DiskControllerTypes || size.CpuArchitectureType !== 'x64')
    invalid('The size cannot boot that disk.');
  if (!size.HyperVGenerations.includes(generation) || (osDisk.vhd && generation === 'V2'))
    invalid(`Generation ${generation} is not possible.`);
  if (size.vCPUs > Math.min(sim.quotas.cores, sim.quotas[size.family] ?? 99))
    notAllowed('It would exceed the approved quota.');
  checkSlots(sim, draft, size, slotsOf(draft));
  const nics = nicsOf(sim, draft);
  if (nics.length === 0 || nics.length > size.MaxNetworkInterfaces || nics.some(({ _vm }) => _vm))
    invalid('networkInterfaces');
  if (new Set(nics.map(({ _network }) => _network)).size > 1) invalid('The NICs are in several networks.');
  if (
    nics.length > 1 &&
    properties.networkProfile.networkInterfaces.filter((each) => each.properties.primary).length !== 1
  )
    invalid('primary');
  const { customData = '', adminPassword: _, ...osProfile } = properties.osProfile ?? {};
  const vm = sim.add(id, {
    ...body,
    properties: { ...properties, vmId: randomUUID(), ...(properties.osProfile && { osProfile }) },
    ...{
      _customData: String(Buffer.from(customData, 'base64')),
      _generation: generation,
      _power: 'starting',
      _nics: nics,
    },
  });
  for (const nic of nics) nic._vm = vm;
  if (osDisk.createOption === 'FromImage') makeSystemDisk(sim, vm);
  const finish = () => {
    hold(sim, vm, slotsOf(vm), true);
    boot(sim, vm);
  };
  return sim.operation(vm, finish, { status: 201, body: vm, state: 'Creating' });
}

/** The model shows a change at once, and the disks only when it has ended. */
function update(sim, { id, body, method, version }) {
  if (method === 'PATCH' && version < '2017-03-30') refuse(405, 'MethodNotAllowed');
  const vm = sim.idle(id);
  const { storageProfile } = vm.properties;
  const before = storageProfile.dataDisks;
  const { dataDisks = before } = body.properties?.storageProfile ?? {};
  checkSlots(sim, vm, sizeOf(vm), [storageProfile.osDisk, ...dataDisks]);
  storageProfile.dataDisks = dataDisks;
  vm.tags = body.tags ?? vm.tags;
  const finish = () => {
    hold(sim, vm, before, false);
    hold(sim, vm, dataDisks, true);
  };
  return sim.operation(vm, finish, { status: 200, body: vm });
}

export function removeVm(sim, vm) {
  hold(sim, vm, slotsOf(vm), false);
  for (const nic of nicsOf(sim, vm)) nic._vm = undefined;
  sim.remove(vm);
}

const power = (change) => (sim, request) => {
  const vm = sim.idle(request.id);
  return sim.operation(vm, () => void change(sim, vm, request), { status: 202 });
};

/** The operation lasts as long as a slow guest's shutdown does, and no start is taken meanwhile. */
function powerOff(sim, { id, url }) {
  const vm = sim.idle(id);
  const isAsked = url.searchParams.get('skipShutdown') !== 'true';
  const finish = () => {
    vm._power = isAsked && vm._ignoresShutdown ? 'stopping' : 'stopped';
  };
  const reply = sim.operation(vm, finish, { status: 202 });
  if (isAsked && vm._slowGuest?.hear()) {
    vm._power = 'stopping';
    vm._operation.left = Number.POSITIVE_INFINITY;
  }
  return reply;
}

/** Makes a guest slow over its next shutdown. */
export function slowDown(vm) {
  vm._slowGuest = slowShutdown(() => Object.assign(vm._operation, { left: 0 }));
  return vm._slowGuest;
}

const compute = '/providers/Microsoft.Compute/virtualMachines';
const path = `/resourceGroups/{}${compute}/{}`;

export const machineRoutes = {
  [`GET ${compute}`]: (sim, request) => sim.page(sim.all('virtualMachines'), request),
  [`GET /resourceGroups/{}${compute}`]: (sim, request) =>
    sim.page(sim.all('virtualMachines', sim.group(request.params[0])), request),
  [`GET ${path}`]: (sim, { id, headers }) =>
    sim.need(id) && headers['if-none-match'] === '*' ? sim.reply(304) : sim.need(id),
  [`GET ${path}/instanceView`]: (sim, { id }) => ({
    statuses: [
      'ProvisioningState/succeeded',
      `PowerState/${sim.need(id)._power}`,
      ...(sim.need(id)._statuses ?? []),
    ].map((code) => ({ code })),
  }),
  [`PUT ${path}`]: put,
  [`PATCH ${path}`]: update,
  [`POST ${path}/start`]: power((sim, vm) => vm._power === 'running' || boot(sim, vm)),
  [`POST ${path}/deallocate`]: power((_, vm) => Object.assign(vm, { _power: 'deallocated' })),
  [`POST ${path}/powerOff`]: powerOff,
  [`PUT ${path}/extensions/{}`](sim, { id, body }) {
    const vm = sim.idle(id);
    vm._extension = body;
    return sim.operation(vm, () => {}, { status: 201, body });
  },
  [`GET ${path}/extensions/{}`]: (sim, { id }) => sim.need(id)._extension,
  [`DELETE ${path}`](sim, { id }) {
    if (!sim.find(id)) return sim.reply(204);
    const vm = sim.idle(id);
    return sim.operation(vm, () => removeVm(sim, vm), { status: 202, state: 'Deleting' });
  },
};
