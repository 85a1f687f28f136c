import { DroverError, isDroverError } from '@drover/core';
import type { ImageFile } from '../files/image-file.js';
import { flatLayer, type Layer, type LayerReader, type OpenedLayer, type Opener } from '../mapping/layer.js';
import { checkDiskSize, corrupt, unsupported } from '../problems.js';
import { type Descriptor, type ExtentLine, maxDescriptorBytes, parseDescriptor } from './descriptor.js';
import { openSeSparse, openVmfsSparse } from './esx-sparse.js';
import { hostedMagic, openHostedSparse } from './hosted-sparse.js';

/** 64 TiB in files of 2 GiB. */
const maxExtents = 32_768;
const sparseReaders: Record<string, (file: ImageFile, opener: Opener) => Promise<Layer>> = {
  SPARSE: openHostedSparse,
  VMFSSPARSE: openVmfsSparse,
  SESPARSE: openSeSparse,
};

async function openExtent(line: ExtentLine, descriptor: ImageFile, opener: Opener): Promise<Layer> {
  const { type, sizeBytes } = line;
  if (type === 'ZERO')
    return { sizeBytes, map: async (offset, end) => [{ kind: 'zero', length: end - offset }] };
  const openSparse = sparseReaders[type];
  if (!openSparse && type !== 'FLAT' && type !== 'VMFS') {
    const feature = /RDM|RAW/.test(type) ? 'is a raw device mapping' : `has an extent of type ${type}`;
    throw unsupported(descriptor.name, feature, 'Clone it to an ordinary disk, or export it as an OVA.');
  }
  if (line.fileName === '') throw corrupt(descriptor.name, 'an extent names no file');
  const file = await opener.openFile(line.fileName.replaceAll('\\', '/'), descriptor);
  if (file.name === descriptor.name) throw corrupt(file.name, 'it names itself as an extent');
  if (!openSparse) return flatLayer(file, line.fileOffset, sizeBytes);
  const layer = await openSparse(file, opener);
  if (layer.sizeBytes < sizeBytes) throw corrupt(file.name, `it is smaller than ${descriptor.name} says`);
  return { ...layer, sizeBytes };
}

async function joinExtents({ extents }: Descriptor, file: ImageFile, opener: Opener): Promise<Layer> {
  if (extents.length === 0) throw corrupt(file.name, 'it is no VMDK descriptor, or lists no extents');
  if (extents.length > maxExtents) throw corrupt(file.name, `it lists more than ${maxExtents} extents`);
  const parts: { start: number; layer: Layer }[] = [];
  let sizeBytes = 0;
  for (const line of extents) {
    parts.push({ start: sizeBytes, layer: await openExtent(line, file, opener) });
    sizeBytes = checkDiskSize(file.name, sizeBytes + line.sizeBytes);
  }
  return {
    sizeBytes,
    async map(offset, end) {
      const part = parts.findLast(({ start }) => start <= offset);
      return part?.layer.map(offset - part.start, Math.min(end - part.start, part.layer.sizeBytes)) ?? [];
    },
  };
}

/** The hint is often a path on the exporting host. The content id proves that a file beside us is the one. */
async function findParent(hint: string, file: ImageFile, opener: Opener): Promise<OpenedLayer> {
  const path = hint.replaceAll('\\', '/');
  const nearby = path.slice(path.lastIndexOf('/') + 1);
  try {
    return await opener.openParent(path, file, 'vmdk');
  } catch (error) {
    const isElsewhere = isDroverError(error, 'UNSAFE_REFERENCE') || isDroverError(error, 'NOT_FOUND');
    if (!isElsewhere || nearby === path || file.name.split('/').at(-1) === nearby) throw error;
    return opener.openParent(nearby, file, 'vmdk').catch((second: unknown) => {
      throw isDroverError(second, 'NOT_FOUND') ? error : second;
    });
  }
}

async function openParent(
  { values }: Descriptor,
  file: ImageFile,
  opener: Opener,
): Promise<Layer | undefined> {
  const parentId = normalizeId(values.get('parentcid'));
  const hint = values.get('parentfilenamehint');
  if (!hint) {
    if (parentId === undefined || parentId === 'ffffffff' || parentId === '0') return undefined;
    throw corrupt(file.name, 'it is a snapshot, but does not name its parent');
  }
  const parent = await findParent(hint, file, opener);
  if (parent.contentId === parentId) return parent;
  throw new DroverError(
    'CORRUPT_DATA',
    `${hint} has changed since the snapshot ${file.name} was taken of it (its CID is ${parent.contentId}, ` +
      `not ${parentId}). Copy the matching parent, or delete the snapshots in VMware and export again.`,
  );
}

function normalizeId(text: string | undefined): string | undefined {
  return text === undefined ? undefined : Number.parseInt(text, 16).toString(16);
}

function partOfDisk(file: ImageFile): DroverError {
  return new DroverError(
    'INVALID_INPUT',
    `${file.name} is not a VMDK by itself. If it is one file of a larger disk, name the small descriptor ` +
      '.vmdk that lists it; if it is in another format, state that format.',
  );
}

async function openOwnData(file: ImageFile, opener: Opener): Promise<[Layer, Descriptor]> {
  const head = await file.head(512, opener);
  if (head.toString('latin1', 0, 4) !== hostedMagic) {
    const isText = head.every((byte) => byte === 0 || byte >= 9) && head.subarray(0, 4).some(Boolean);
    if (file.sizeBytes > maxDescriptorBytes || !isText)
      throw file.sizeBytes === 0 ? corrupt(file.name, 'it is empty') : partOfDisk(file);
    const descriptor = parseDescriptor(await file.head(maxDescriptorBytes, opener), file.name);
    return [await joinExtents(descriptor, file, opener), descriptor];
  }
  const extent = await openHostedSparse(file, opener);
  const descriptor = parseDescriptor(extent.descriptor, file.name);
  if (extent.sizeBytes === 0 && descriptor.extents.some(({ sizeBytes }) => sizeBytes > 0)) {
    return [await joinExtents(descriptor, file, opener), descriptor];
  }
  // Without a descriptor, nothing says whether the disk goes on in other files or has a parent.
  if (descriptor.extents.length !== 1 && !(extent.compressed && descriptor.extents.length === 0))
    throw partOfDisk(file);
  const declaredBytes = descriptor.extents[0]?.sizeBytes ?? extent.sizeBytes;
  // Some writers round the header's size up to whole grains.
  if (Math.abs(declaredBytes - extent.sizeBytes) >= 64 * 1024) {
    throw corrupt(file.name, 'its header and its descriptor disagree on its size');
  }
  return [extent, descriptor];
}

export const openVmdk: LayerReader = async (file, opener) => {
  const [{ sizeBytes, map }, descriptor] = await openOwnData(file, opener);
  return {
    format: 'vmdk',
    subformat: descriptor.values.get('createtype'),
    sectorBytes: descriptor.values.get('ddb.logicalsectorsize') === '4096' ? 4096 : 512,
    contentId: normalizeId(descriptor.values.get('cid')),
    sizeBytes,
    map,
    parent: await openParent(descriptor, file, opener),
  };
};
