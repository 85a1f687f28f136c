import { MemoryDisk } from '@drover/testkit';
import { startJob } from './jobs.js';
import { fields, need, rule } from './wire.js';

export const isOcfs2 = (repository) => repository.fileSystemId.storageElementId !== null;

export function addDisk(sim, name, repository, content, more = {}) {
  const _id = `${sim.newId()}.img`;
  return sim.add('VirtualDisk', name, {
    ...{ _id, _content: content, diskType: 'VIRTUAL_DISK', size: content.sizeBytes, onDiskSize: 0 },
    ...{
      path: `/VirtualDisks/${_id}`,
      shareable: false,
      vmDiskMappingIds: [],
      repositoryId: repository,
      ...more,
    },
  });
}

function allot(repository, bytes) {
  rule(
    repository.presentedServerIds.length > 0,
    `No server has the repository ${repository.name} presented.`,
  );
  rule(bytes <= repository.fileSystemId.freeSize, 'OSError: [Errno 28] No space left on device');
  return bytes;
}

/** The copy has its original's description, and its name with the first free number. */
export function copyDisk(sim, disk, repository, type) {
  rule(
    type !== 'THIN_CLONE' || (repository === disk.repositoryId && isOcfs2(repository)),
    'A thin clone needs its source and its target on one OCFS2 file system.',
  );
  let number = 2;
  while (sim.named('VirtualDisk', `${disk.name} (${number})`)) number++;
  return addDisk(sim, `${disk.name} (${number})`, repository, disk._content.clone(), {
    description: disk.description,
    onDiskSize: allot(repository, type === 'NON_SPARSE_COPY' ? disk.size : 0),
    _cloneType: type,
  });
}

export const storageRoutes = {
  'POST /Repository/{id}/VirtualDisk'(sim, { objects: [repository], query, body }) {
    fields(body, 'diskType size', 'shareable');
    need(/^(true|false)$/.test(query.get('sparse')), 400, 'sparse is required');
    return startJob(sim, 'Create Virtual Disk', [repository], () => {
      const { size, name, ...rest } = body;
      rule(size > 0 && size % 4096 === 0, 'The size must be a multiple of 4096.');
      const onDiskSize = allot(repository, query.get('sparse') === 'true' ? 0 : size);
      return addDisk(sim, name, repository, new MemoryDisk(size), { ...rest, onDiskSize });
    });
  },
  'PUT /VirtualDisk/{id}/clone'(sim, { objects: [disk], query, body }) {
    const [type, repository] = [query.get('cloneType'), sim.resolve('Repository', body)];
    need(/^(THIN_CLONE|(NON_)?SPARSE_COPY)$/.test(type), 400, 'Invalid cloneType');
    return startJob(sim, 'Clone Virtual Disk', [disk], () => {
      const isInUse = disk.vmDiskMappingIds.some(({ vmId }) => vmId.vmRunState === 'RUNNING');
      rule(
        !isInUse || type === 'THIN_CLONE',
        'The disk of a running virtual machine can only be thin cloned.',
      );
      return copyDisk(sim, disk, repository, type);
    });
  },
  // The path and its parameters are those of VirtualDiskManager.resize in cloudbase/python-ovmclient.
  'PUT /VirtualDisk/{id}/resize'(sim, { objects: [disk], query }) {
    need(/^(true|false)$/.test(query.get('sparse')), 400, 'sparse is required');
    const size = Number(query.get('size'));
    return startJob(sim, 'Resize Virtual Disk', [disk], () => {
      rule(size > disk.size && size % 4096 === 0, 'The size must be larger, and a multiple of 4096.');
      Object.assign(disk, { size, _content: disk._content.clone(size) });
    });
  },
  'DELETE /Repository/{id}/VirtualDisk/{id}'(sim, { objects: [repository, disk] }) {
    need(disk.repositoryId === repository, 404, 'The disk is not in this repository.');
    return startJob(sim, 'Delete Virtual Disk', [disk], () => {
      rule(disk.vmDiskMappingIds.length === 0, `The disk ${disk.name} is mapped to a virtual machine.`);
      sim.remove(disk);
    });
  },
};
