import { randomUUID } from 'node:crypto';
import { refuse } from '../../../../../test/support/refusals.js';
import { addDisk, attachmentsOf, removeDisk, requireUnlocked, updateDisk } from './disks.js';
import { requireFitting } from './systems.js';
import { done, found, link, linkIn, listOf, searched, xml } from './wire.js';

export function addVm(sim, name, fields = {}) {
  const vm = {
    ...{
      id: randomUUID(),
      name,
      bios: { type: 'cluster_default' },
      memory: 2 ** 30,
      os: { type: 'rhel_8x64' },
      status: 'down',
    },
    cpu: { architecture: 'x86_64', topology: { cores: 1, sockets: 1, threads: 1 } },
    cluster: link(sim.named('clusters', 'Default')),
    ...{
      _attachments: [],
      _nics: [],
      _snapshots: [],
      _backups: [],
      _checkpoints: [],
      _hostDevices: [],
      ...fields,
    },
  };
  sim.vms.set(vm.id, vm);
  return vm;
}

export function attach(vm, disk, fields = {}) {
  vm._attachments.push({
    id: disk.id,
    active: true,
    bootable: false,
    interface: 'virtio_scsi',
    disk: link(disk),
    _disk: disk,
    ...fields,
  });
}

export function addNic(sim, vm, profile, fields = {}) {
  const mac = { address: `56:6f:00:00:00:${(++sim.count % 256).toString(16).padStart(2, '0')}` };
  const nic = {
    id: randomUUID(),
    name: `nic${vm._nics.length + 1}`,
    interface: 'virtio',
    linked: true,
    mac,
    plugged: true,
    vnic_profile: link(profile),
    ...fields,
  };
  vm._nics.push(nic);
  return nic;
}

export const reporting = (name, ...addresses) => ({
  reported_device: { name, ips: { ip: addresses.map((address) => ({ address })) } },
});

export const disksOf = (vm) => vm._attachments.map(({ _disk }) => _disk);

export function removeVm(sim, vm) {
  for (const disk of disksOf(vm)) removeDisk(sim, disk);
  sim.vms.delete(vm.id);
}

export function requireFree(vm, what) {
  if (vm.status === 'image_locked')
    refuse(409, `Cannot ${what}: VM is locked. Please try again in a few minutes.`);
  if (vm._isInSnapshot)
    refuse(
      409,
      `Cannot ${what}. The VM is performing an operation on a Snapshot. Please wait for the operation to finish, and try again.`,
    );
  if (vm._backups.some(({ phase }) => !/^(succeeded|failed)$/.test(phase)))
    refuse(409, `Cannot ${what}. The VM is during a backup operation.`);
}

function followed(vm, { searchParams }) {
  const links = searchParams.get('follow')?.split(',') ?? [];
  if (links.some((each) => !/^(nics|disk_attachments\.disk)$/.test(each)))
    refuse(400, 'That link is not simulated.');
  return {
    ...vm,
    nics: links.includes('nics') ? { nic: vm._nics } : undefined,
    disk_attachments: links.includes('disk_attachments.disk')
      ? { disk_attachment: vm._attachments.map((each) => ({ ...each, disk: each._disk })) }
      : undefined,
  };
}

function checkSlots(vm) {
  const count = (bus) => vm._attachments.filter((each) => each.interface === bus).length;
  if (3 + vm._nics.length + count('virtio') > 26) refuse(409, 'Maximum PCI devices exceeded.');
  if (count('sata') > 5) refuse(409, 'Maximum SATA devices exceeded.');
}

/** The disks that a new machine gets from its snapshot or its template. */
function inheritedDisks({ sim, body, url }, template) {
  const snapshotId = linkIn(body, 'snapshots.snapshot');
  if (!snapshotId) {
    const wanted =
      url.searchParams.get('clone') === 'true' &&
      linkIn(body, 'disk_attachments.disk_attachment.disk.storage_domains.storage_domain');
    return template._disks.map(({ _content, _domain }) =>
      addDisk(sim, _content.clone(), { _domain: sim.domains.get(wanted) ?? _domain }),
    );
  }
  const origin = found([...sim.vms.values()].find((vm) => vm._snapshots.some(({ id }) => id === snapshotId)));
  requireFree(origin, 'add VM');
  requireUnlocked(disksOf(origin), 'add VM');
  const { _images } = origin._snapshots.find(({ id }) => id === snapshotId);
  return [..._images].map(([{ alias, description, _domain }, { content }]) =>
    addDisk(sim, content.clone(), { alias, description, _domain }),
  );
}

function createVm(call) {
  const { sim, body } = call;
  const [name, cluster] = [body.text('name'), found(sim.clusters.get(linkIn(body, 'cluster')))];
  if (!/^[\p{L}0-9._-]{1,64}$/u.test(name))
    refuse(400, 'Can not add VM. The given name contains special characters.');
  if ([...sim.vms.values()].some((vm) => vm.name === name))
    refuse(409, 'Cannot add VM. The VM name is already in use, please choose a unique name and try again.');
  if (Number(body.text('cpu.topology.sockets')) > 16)
    refuse(400, 'Cannot add VM. Maximum number of sockets exceeded.');
  if (body.find('content').some(({ content }) => content.length > 8192))
    refuse(400, 'Payload size is too big.');
  const template = body.first('snapshots') ? undefined : found(sim.templates.get(linkIn(body, 'template')));
  if (/[^\p{ASCII}\p{L}]/u.test(body.text('description') ?? ''))
    refuse(400, 'Cannot add VM. The given description contains special characters.');
  requireFitting(body, template);
  const disks = inheritedDisks(call, template);
  const given = { comment: body.text('comment'), delete_protected: body.text('delete_protected') === 'true' };
  const vm = addVm(sim, name, {
    ...given,
    cluster: link(cluster),
    status: disks.length > 0 ? 'image_locked' : 'down',
    _body: body,
    _template: template,
  });
  for (const disk of disks) attach(vm, disk, { bootable: true });
  for (const profile of template?._profiles ?? []) addNic(sim, vm, profile);
  sim.created.push(vm);
  sim.job(call, 'add vm', (hasFailed) =>
    hasFailed ? removeVm(sim, vm) : Object.assign(vm, { status: 'down' }),
  );
  return xml('vm', vm, 202);
}

export function powerOff(sim, vm) {
  Object.assign(vm, { status: 'down', stop_time: new Date(++sim.count).toISOString() });
}

function boot(sim, vm) {
  if (sim.fails('start')) return Object.assign(vm, { status: 'down', stop_reason: 'Not enough memory' });
  vm.status = 'powering_up';
  const goOn = (steps) => {
    if (steps > 0) sim.later(() => goOn(steps - 1));
    else if (vm.status === 'powering_up') vm.status = 'up';
  };
  goOn(sim.bootSteps);
  for (const nic of vm._template?._hasAgent ? vm._nics : [])
    sim.later(() =>
      Object.assign(nic, {
        reported_devices: reporting('eth0', 'fe80::1', sim.workerAddress ?? `192.0.2.${++sim.count % 250}`),
      }),
    );
}

/** RunVmCommandBase.rerun: after a host has failed, the machine is down and the job open until the next one tries. */
function launch(sim, vm, endJob) {
  vm.status = 'wait_for_launch';
  sim.later(() => {
    if (vm.status === 'wait_for_launch' && sim.fails('host')) {
      vm.status = 'down';
      sim.later(() => launch(sim, vm, endJob));
      return;
    }
    if (vm.status === 'wait_for_launch') boot(sim, vm);
    endJob(vm.status === 'down');
  });
}

const vmOf = ({ sim }, id) => found(sim.vms.get(id));
const attachmentOf = (call, id, diskId) =>
  found(vmOf(call, id)._attachments.find((each) => each.id === diskId));

export const machineRoutes = {
  'GET /vms': ({ sim, url }) =>
    listOf(
      'vm',
      searched([...sim.vms.values()], url).map((vm) => followed(vm, url)),
    ),
  'GET /vms/{id}': (call, id) => xml('vm', followed(vmOf(call, id), call.url)),
  'POST /vms': createVm,
  'PUT /vms/{id}'(call, id) {
    const [vm, { body }] = [vmOf(call, id), call];
    if (body.first('delete_protected')) vm.delete_protected = body.text('delete_protected') === 'true';
    vm.comment = body.text('comment') ?? vm.comment;
    return xml('vm', vm);
  },
  'DELETE /vms/{id}'(call, id) {
    const vm = vmOf(call, id);
    if (vm.delete_protected) refuse(409, 'Cannot remove VM. Delete protection is enabled.');
    requireFree(vm, 'remove VM');
    if (vm.status !== 'down') refuse(409, 'Cannot remove VM. VM is running.');
    requireUnlocked(disksOf(vm), 'remove VM');
    vm.status = 'image_locked';
    call.sim.job(call, 'remove vm', () => removeVm(call.sim, vm));
    return done();
  },
  'POST /vms/{id}/start'(call, id) {
    const vm = vmOf(call, id);
    requireFree(vm, 'run VM');
    requireUnlocked(disksOf(vm), 'run VM');
    if (vm.status !== 'down') refuse(409, 'Cannot run VM. VM is running.');
    launch(call.sim, vm, call.sim.openJob(call, 'run vm'));
    return done();
  },
  'POST /vms/{id}/stop'(call, id) {
    const vm = vmOf(call, id);
    if (vm.status === 'down') refuse(409, 'Cannot stop VM. VM is not running.');
    powerOff(call.sim, vm);
    return done();
  },
  'POST /vms/{id}/shutdown'(call, id) {
    const vm = vmOf(call, id);
    if (vm._ignoresShutdown) return done();
    vm.status = 'powering_down';
    if (!vm._slowShutdown?.hear()) call.sim.later(() => powerOff(call.sim, vm));
    return done();
  },
  'GET /vms/{id}/hostdevices': (call, id) => listOf('host_device', vmOf(call, id)._hostDevices),
  'GET /vms/{id}/nics': (call, id) => listOf('nic', vmOf(call, id)._nics),
  'POST /vms/{id}/nics'(call, id) {
    const [{ sim, body }, vm] = [call, vmOf(call, id)];
    const address = body.text('mac.address');
    const holder = [...sim.vms.values()].find(({ _nics }) =>
      _nics.some(({ mac }) => mac.address === address),
    );
    if (holder && !sim.allowsDuplicateMacs)
      refuse(409, `MAC Address ${address} is already in use by VM or snapshot: ${holder.name}.`);
    const profile = body.first('vnic_profile') && found(sim.profiles.get(linkIn(body, 'vnic_profile')));
    const given = {
      name: body.text('name'),
      interface: body.text('interface'),
      linked: body.text('linked') !== 'false',
    };
    const nic = addNic(sim, vm, profile, { ...given, ...(address && { mac: { address } }) });
    checkSlots(vm);
    return xml('nic', nic, 201);
  },
  'GET /vms/{id}/diskattachments': (call, id) => listOf('disk_attachment', vmOf(call, id)._attachments),
  'GET /vms/{id}/diskattachments/{disk}': (...call) => xml('disk_attachment', attachmentOf(...call)),
  'POST /vms/{id}/diskattachments'(call, id) {
    const [{ sim, body }, vm] = [call, vmOf(call, id)];
    const disk = found(sim.disks.get(linkIn(body, 'disk')));
    requireFree(vm, 'attach Virtual Disk');
    if (!/^(up|paused|down)$/.test(vm.status))
      refuse(409, 'Cannot attach Virtual Disk because the VM is in Powering Up status.');
    requireUnlocked([disk], 'attach Virtual Disk');
    if (attachmentsOf(sim, disk).length > 0)
      refuse(409, 'Cannot attach Virtual Disk. The disk is not shareable and is already attached to a VM.');
    const [bus, bootable] = [body.text('interface'), body.text('bootable') === 'true'];
    if (
      bus === 'virtio_scsi' &&
      vm._body?.text('virtio_scsi.enabled') === undefined &&
      !vm._body?.first('snapshots')
    )
      refuse(400, 'Cannot attach Virtual Disk. VirtIO-SCSI is disabled for the VM.');
    if (bus === 'sata' && !vm._body?.text('bios.type')?.startsWith('q35'))
      refuse(400, 'Cannot attach Virtual Disk: The disk interface is not supported by the VM OS.');
    if (bootable && vm._attachments.some((each) => each.bootable))
      refuse(409, 'Cannot attach Virtual Disk. The VM has a bootable disk.');
    attach(vm, disk, { interface: bus, bootable, active: body.text('active') === 'true' });
    checkSlots(vm);
    return xml('disk_attachment', vm._attachments.at(-1), 201);
  },
  'PUT /vms/{id}/diskattachments/{disk}'(call, ...ids) {
    const [attachment, { body }] = [attachmentOf(call, ...ids), call];
    if (body.first('active')) attachment.active = body.text('active') === 'true';
    if (body.first('disk')) updateDisk(call, attachment._disk, body.first('disk'));
    return xml('disk_attachment', attachment);
  },
  'DELETE /vms/{id}/diskattachments/{disk}'(call, id, diskId) {
    const [vm, attachment] = [vmOf(call, id), attachmentOf(call, id, diskId)];
    if (call.url.searchParams.get('detach_only') !== 'true') refuse(400, 'Only detaching is simulated.');
    requireUnlocked([attachment._disk], 'detach Virtual Disk');
    if (vm.status !== 'down' && attachment.active)
      refuse(409, 'Cannot detach Virtual Disk. The disk is plugged into a VM that is not down.');
    if (vm._snapshots.some(({ _images }) => _images.has(attachment._disk)))
      refuse(409, 'Cannot detach Virtual Disk. The disk is already configured in a snapshot.');
    vm._attachments.splice(vm._attachments.indexOf(attachment), 1);
    return done();
  },
};
