import { MemoryDisk } from '@drover/testkit';
import { claimIn, isGoing, keyOf } from './world.js';

const MiB = 2 ** 20;
export const selectedNode = 'volume.kubernetes.io/selected-node';
export const bytesIn = (quantity) =>
  Number.parseFloat(quantity) * { Mi: MiB, Gi: 1024 * MiB }[quantity.slice(-2)];

/** What CDI makes of a claim with ext4, which keeps 7% and a journal for itself. */
export function usableBytes({ spec }) {
  const bytes = bytesIn(spec.resources.requests.storage);
  return spec.volumeMode === 'Block' ? bytes : Math.floor((bytes * 0.93 - 64 * MiB) / 1.06 / MiB) * MiB;
}

const usedDisk = (sizeBytes) => new MemoryDisk(sizeBytes).write(Buffer.alloc(1024, 0xdb), 256 * 1024);
export const isBound = (claim) => claim?.status?.phase === 'Bound';

function provision(sim, world, claim) {
  const { spec, metadata } = claim;
  const storageClass = spec.storageClassName
    ? world.get('StorageClass', spec.storageClassName)
    : world.get('StorageClass', 'block');
  if (!storageClass || sim.fails('provision')) return;
  const uses = ({ metadata: { namespace }, spec }) =>
    namespace === metadata.namespace && spec.volumes?.some((each) => claimIn(each) === metadata.name);
  const { [selectedNode]: selected, 'cdi.kubevirt.io/storage.bind.immediate.requested': isAtOnce } =
    metadata.annotations ?? {};
  if (selected && !world.get('Node', selected)) return;
  // CDI binds at once by filling another claim and taking its volume, so this one never learns of a node.
  const isPopulated = isAtOnce && world.get('DataVolume', metadata.name, claim);
  if (storageClass.volumeBindingMode === 'WaitForFirstConsumer' && !selected && !isPopulated) {
    const node = world.all('VirtualMachineInstance').find(uses)?.status?.nodeName;
    if (node) metadata.annotations = { ...metadata.annotations, [selectedNode]: node };
    return;
  }
  // Only a CSI driver looks at the source.
  if (spec.dataSource && world.get('CSIDriver', storageClass.provisioner)) {
    const source = world.get(spec.dataSource.kind, spec.dataSource.name, claim);
    if (!source || !sim.disks.has(keyOf(source))) return;
    // Some drivers take a larger copy, which the CSI specification leaves to them.
    if (
      bytesIn(spec.resources.requests.storage) !==
      bytesIn(source.status.restoreSize ?? source.status.capacity.storage)
    )
      return;
    sim.disks.set(keyOf(claim), sim.disks.get(keyOf(source)).clone());
  } else if (spec.volumeMode === 'Block') sim.disks.set(keyOf(claim), usedDisk(usableBytes(claim)));
  claim.status = { phase: 'Bound', capacity: { storage: spec.resources.requests.storage } };
}

/** CDI's doc/efficient-cloning.md: a clone may be larger. A device then is too, and a disk.img stays as it was. */
function cloneInto(claim, source) {
  const sizeBytes = usableBytes(claim);
  if (claim.spec.volumeMode !== 'Block' || sizeBytes <= source.sizeBytes) return source.clone();
  return source.clone(sizeBytes).write(Buffer.alloc(1024, 0xdb), source.sizeBytes);
}

function populate(sim, world, volume) {
  const claim = world.get('PersistentVolumeClaim', volume.metadata.name, volume);
  const { labels, annotations } = volume.metadata;
  const { blank, pvc, snapshot, upload } = volume.spec.source;
  if (!claim)
    return void world.addOwned(
      'PersistentVolumeClaim',
      volume,
      { labels, annotations },
      { spec: volume.spec.pvc },
    );
  const source =
    (pvc ?? snapshot) &&
    sim.disks.get(
      keyOf({ kind: pvc ? 'PersistentVolumeClaim' : 'VolumeSnapshot', metadata: pvc ?? snapshot }),
    );
  if (isBound(claim) && (blank || source))
    sim.disks.set(keyOf(claim), source ? cloneInto(claim, source) : new MemoryDisk(usableBytes(claim)));
  const isFilled = upload ? sim.uploaded.delete(keyOf(claim)) : blank || source;
  volume.status = {
    phase: !isBound(claim)
      ? 'WaitForFirstConsumer'
      : isFilled
        ? 'Succeeded'
        : upload
          ? 'UploadReady'
          : 'CloneScheduled',
  };
}

/** The provisioners, the snapshotter and CDI. */
export function runStorage(sim, world) {
  const waiting = (kind, isDone) => world.all(kind).filter((each) => !isGoing(each) && !isDone(each));
  for (const claim of waiting('PersistentVolumeClaim', isBound)) provision(sim, world, claim);
  for (const volume of waiting('DataVolume', ({ status }) => status?.phase === 'Succeeded'))
    populate(sim, world, volume);
  for (const snapshot of waiting('VolumeSnapshot', ({ status }) => status?.readyToUse)) {
    const claim = world.get(
      'PersistentVolumeClaim',
      snapshot.spec.source.persistentVolumeClaimName,
      snapshot,
    );
    if (sim.fails('snapshot'))
      snapshot.status = { readyToUse: false, error: { message: 'the driver is out of space' } };
    else if (isBound(claim)) {
      sim.disks.set(keyOf(snapshot), sim.disks.get(keyOf(claim)).clone());
      snapshot.status = { readyToUse: true, restoreSize: claim.status.capacity.storage };
    }
  }
}
