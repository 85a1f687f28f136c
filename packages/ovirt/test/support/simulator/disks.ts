import { randomUUID } from 'node:crypto';
import { MemoryDisk } from '@drover/testkit';
import { refuse } from '../../../../../test/support/refusals.js';
import { done, found, link, linkIn, listOf, searched, xml } from './wire.js';

export const isBlock = (domain) => domain.storage.type !== 'nfs';

export function addDisk(
  sim,
  content,
  { _domain = sim.named('domains', 'nfs'), id = randomUUID(), ...fields } = {},
) {
  const disk = {
    ...{
      id,
      alias: 'disk',
      backup: 'none',
      format: 'raw',
      image_id: randomUUID(),
      provisioned_size: content.sizeBytes,
    },
    ...{ shareable: false, sparse: true, status: 'ok', storage_type: 'image' },
    storage_domains: { storage_domain: link(_domain) },
    ...{ _domain, _content: content, ...fields },
  };
  sim.disks.set(id, disk);
  return disk;
}

export const attachmentsOf = (sim, disk) =>
  [...sim.vms.values()].flatMap((vm) =>
    vm._attachments.filter((each) => each._disk === disk).map((attachment) => ({ vm, attachment })),
  );

/** A disk can be locked while its status says `ok`. */
export function requireUnlocked(disks, what) {
  const locked = disks.filter((disk) => disk.status === 'locked' || disk._isHeld);
  if (locked.length > 0)
    refuse(
      409,
      `Cannot ${what}: The following disks are locked: ${locked[0].alias}. Please try again in a few minutes.`,
    );
}

export function requireUnused(sim, disk, what) {
  if (attachmentsOf(sim, disk).some(({ vm, attachment }) => vm.status !== 'down' && attachment.active))
    refuse(409, `Cannot ${what}. At least one of the VMs is not down.`);
}

export function removeDisk(sim, disk) {
  sim.disks.delete(disk.id);
  for (const { vm, attachment } of attachmentsOf(sim, disk)) {
    vm._attachments.splice(vm._attachments.indexOf(attachment), 1);
    for (const { _images } of vm._snapshots) _images.delete(disk);
  }
}

/** Gives the disk its content when the job ends, or removes it if that fails. */
function fill(call, what, disk, others = []) {
  for (const each of [disk, ...others]) each.status = 'locked';
  call.sim.job(call, what, (hasFailed) => {
    for (const each of [disk, ...others]) each.status = 'ok';
    if (hasFailed) removeDisk(call.sim, disk);
  });
}

function requireSpace(domain, bytes) {
  if (isBlock(domain) && bytes > domain.available)
    refuse(409, `Cannot add Virtual Disk. Low disk space on Storage Domain ${domain.name}.`);
}

/** UpdateDiskCommand: a disk never shrinks, and is locked until the job ends. */
export function updateDisk(call, disk, fields) {
  const size = Number(fields.text('provisioned_size') ?? disk.provisioned_size);
  requireUnlocked([disk], 'edit Virtual Disk');
  if (size < disk.provisioned_size)
    refuse(400, 'Cannot edit Virtual Disk. New disk size must be larger than the current disk size.');
  if (/[^ -~]/.test(fields.text('description') ?? '') || fields.text('description')?.length > 500)
    refuse(400, 'The description is too long, or not ASCII.');
  requireSpace(disk._domain, size - disk.provisioned_size);
  disk.status = 'locked';
  call.sim.job(call, 'update disk', (hasFailed) => {
    disk.status = 'ok';
    if (hasFailed) return;
    for (const key of ['alias', 'description']) disk[key] = fields.text(key) ?? disk[key];
    if (size === disk.provisioned_size) return;
    const added = Buffer.alloc(512, isBlock(disk._domain) ? 0xdb : 0);
    disk._content = disk._content.clone(size).write(added, disk.provisioned_size);
    disk.provisioned_size = size;
  });
}

export const diskRoutes = {
  'GET /disks': ({ sim, url }) => listOf('disk', searched([...sim.disks.values()], url)),
  'GET /disks/{id}': ({ sim }, id) => xml('disk', found(sim.disks.get(id))),
  'POST /disks'(call) {
    const { sim, body } = call;
    const _domain = found(sim.domains.get(linkIn(body, 'storage_domains.storage_domain')));
    const [format, sparse, size] = [
      body.text('format'),
      body.text('sparse') === 'true',
      Number(body.text('provisioned_size')),
    ];
    if (isBlock(_domain) && format === 'raw' && sparse)
      refuse(400, 'Disk configuration (RAW Sparse) is incompatible with the storage domain type.');
    if (size % 4096 !== 0 || /[^ -~]/.test(body.text('description')))
      refuse(400, 'The size is not aligned, or the description is not ASCII.');
    requireSpace(_domain, size);
    // A new logical volume holds whatever was there before.
    const content = new MemoryDisk(size).write(Buffer.alloc(512, isBlock(_domain) ? 0xdb : 0), size / 2);
    const [alias, description] = [body.text('alias'), body.text('description')];
    const storage_type = _domain.type === 'data' ? 'image' : _domain.type;
    const disk = addDisk(sim, content, {
      id: body.attribute('id'),
      alias,
      description,
      format,
      sparse,
      _domain,
      storage_type,
    });
    fill(call, 'add disk', disk);
    return xml('disk', disk, 202);
  },
  'PUT /disks/{id}'(call, id) {
    const disk = found(call.sim.disks.get(id));
    if (/^4\.[0-3]\./.test(call.sim.version)) refuse(405, 'Method not allowed');
    updateDisk(call, disk, call.body);
    return xml('disk', disk);
  },
  'POST /disks/{id}/copy'(call, id) {
    const { sim, body } = call;
    const original = found(sim.disks.get(id));
    requireUnlocked([original], 'copy Virtual Disk');
    requireUnused(sim, original, 'copy Virtual Disk');
    const { description, format, sparse, storage_type } = original;
    const _domain = found(sim.domains.get(linkIn(body, 'storage_domain')));
    const fields = {
      alias: body.text('disk.alias') ?? original.alias,
      description,
      format,
      sparse,
      storage_type,
      _domain,
    };
    fill(call, 'copy disk', addDisk(sim, original._content.clone(), fields), [original]);
    return done();
  },
  'DELETE /disks/{id}'(call, id) {
    const disk = found(call.sim.disks.get(id));
    requireUnlocked([disk], 'remove Virtual Disk');
    requireUnused(call.sim, disk, 'remove Virtual Disk');
    disk.status = 'locked';
    call.sim.job(call, 'remove disk', (hasFailed) =>
      hasFailed ? Object.assign(disk, { status: 'ok' }) : removeDisk(call.sim, disk),
    );
    return done();
  },
};
