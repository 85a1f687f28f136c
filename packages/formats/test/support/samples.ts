import { sampleDisk } from '../../../../test/support/disks.js';
import { KiB, MiB, noise } from '../../../../test/support/files.js';
import { streamVmdk } from '../../../../tools/samples/stream-vmdk.js';
import {
  descriptor,
  dynamicVhd,
  hostedSparse,
  qcow2,
  seSparse,
  vdi,
  vhdFooter,
  vhdx,
  vmfsSparse,
} from './builders.js';

export const disk = sampleDisk();
const sectors = disk.length / 512;

/** An earlier state of `disk`: it has data where that has zeroes, and the other way round. */
export const parent = Buffer.from(disk).fill(0, 64 * KiB, 130 * KiB);
noise(9, 200 * KiB).copy(parent, 4 * MiB);

const chain = { cid: 'bbbb0002', parentCid: 'aaaa0001', hint: 'base.vmdk' };
const base = {
  'base.vmdk': descriptor('vmfs', [`RW ${sectors} VMFS "base-flat.vmdk"`]),
  'base-flat.vmdk': parent,
};
const [head, tail] = [disk.subarray(0, 2 * MiB), disk.subarray(2 * MiB)];
const halves = (type, suffix = '') => [
  `RW 4096 ${type} "a.vmdk"${suffix}`,
  `RW ${sectors - 4096} ${type} "b.vmdk"${suffix}`,
];

/** Files that all read as `disk`. The first of each set is the one to open. */
export const samples = {
  raw: { 'd.raw': disk },
  'stream-optimized VMDK with a footer': { 'd.vmdk': streamVmdk(disk) },
  'sparse VMDK': { 'd.vmdk': hostedSparse(disk) },
  'split sparse VMDK': {
    'd.vmdk': descriptor('twoGbMaxExtentSparse', halves('SPARSE')),
    'a.vmdk': hostedSparse(head, { embed: false }),
    'b.vmdk': hostedSparse(tail, { embed: false }),
  },
  'split flat VMDK with offsets': {
    'd.vmdk': descriptor('twoGbMaxExtentFlat', halves('FLAT', ' 1')),
    'a.vmdk': Buffer.concat([noise(1, 512), head]),
    'b.vmdk': Buffer.concat([noise(2, 512), tail]),
  },
  'hosted VMDK snapshot': { 'd.vmdk': hostedSparse(disk, { parent, ...chain }), ...base },
  'vmfsSparse snapshot': {
    'd.vmdk': descriptor('vmfsSparse', [`RW ${sectors} VMFSSPARSE "d-delta.vmdk"`], chain),
    'd-delta.vmdk': vmfsSparse(disk, parent),
    ...base,
  },
  'seSparse snapshot': {
    'd.vmdk': descriptor('seSparse', [`RW ${sectors} SESPARSE "d-sesparse.vmdk"`], chain),
    'd-sesparse.vmdk': seSparse(disk, parent),
    ...base,
  },
  'qcow2 v2': { 'd.qcow2': qcow2(disk, { version: 2 }) },
  'qcow2 with zlib': { 'd.qcow2': qcow2(disk, { codec: 'zlib' }) },
  'qcow2 with zstd': { 'd.qcow2': qcow2(disk, { codec: 'zstd' }) },
  'qcow2 on a raw file': {
    'd.qcow2': qcow2(disk, { parent, backing: 'base', backingFormat: 'raw' }),
    base: parent,
  },
  'fixed VHD': { 'd.vhd': Buffer.concat([disk, vhdFooter(disk.length)]) },
  'dynamic VHD': { 'd.vhd': dynamicVhd(disk) },
  VHDX: { 'd.vhdx': vhdx(disk) },
  VDI: { 'd.vdi': vdi(disk) },
};
