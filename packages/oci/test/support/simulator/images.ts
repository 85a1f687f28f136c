import { createHash } from 'node:crypto';
import { ocid } from './estate.js';
import { must, notFound } from './wire.js';

const namespace = 'acme';
const version = 'global-version-1';
const volumeTypes = ['ISCSI', 'SCSI', 'IDE', 'PARAVIRTUALIZED'];
const capabilities = {
  'Compute.Firmware': ['BIOS', 'UEFI_64'],
  'Compute.LaunchMode': ['NATIVE', 'EMULATED', 'PARAVIRTUALIZED', 'CUSTOM'],
  'Compute.SecureBoot': [],
  'Network.AttachmentType': ['E1000', 'VFIO', 'PARAVIRTUALIZED'],
  'Storage.BootVolumeType': volumeTypes,
  'Storage.LocalDataVolumeType': volumeTypes,
  'Storage.RemoteDataVolumeType': volumeTypes,
};

function bucketOf(sim, [space, name]) {
  if (space !== namespace) throw notFound();
  return sim.get(name, 'bucket');
}

function importImage(sim, { body: { imageSourceDetails: source, ...body } }) {
  const { operatingSystem = 'Custom', operatingSystemVersion = 'Custom' } = source;
  must(['NATIVE', 'EMULATED', 'PARAVIRTUALIZED'].includes(body.launchMode), 'Invalid launchMode');
  must(
    operatingSystem !== 'Windows' || /^Server /.test(operatingSystemVersion),
    'Invalid operatingSystemVersion',
  );
  const bucket = bucketOf(sim, [source.namespaceName, source.bucketName]);
  const image = sim.add('image', {
    ...{ ...body, operatingSystem, operatingSystemVersion, createImageAllowed: true },
    // An import always gives BIOS, and only the older shapes.
    launchOptions: { firmware: 'BIOS' },
    _shapes: new Set(['VM.Standard2.2']),
    _content: bucket._objects.get(source.objectName),
  });
  bucket._grants.push({
    id: 'import',
    name: 'import',
    accessType: 'ObjectRead',
    timeCreated: image.timeCreated,
    timeExpires: image.timeCreated,
  });
  const isSound = source.sourceImageType === 'VMDK' && image._content?.toString('latin1', 0, 4) === 'KDMV';
  return sim.move(image, 'IMPORTING', sim.failureOf(image) || !isSound ? 'DELETED' : 'AVAILABLE');
}

function availableImage(sim, id) {
  const image = sim.get(id, 'image');
  must(image.lifecycleState === 'AVAILABLE', `The image is ${image.lifecycleState}`, 409);
  return image;
}

/** Images, and the object storage that they come from. */
export const imageRoutes = {
  'getNamespace GET /n': () => namespace,
  'createBucket POST /n/*/b'(sim, { body }) {
    must(!sim.things.has(body.name), 'The bucket exists', 409, 'BucketAlreadyExists');
    const fields = {
      id: body.name,
      namespace,
      metadata: {},
      createdBy: 'user',
      etag: '1',
      _objects: new Map(),
      _grants: [],
    };
    return sim.add('bucket', { ...body, ...fields });
  },
  'getBucket GET /n/*/b/*': (sim, { ids }) => bucketOf(sim, ids),
  'deleteBucket DELETE /n/*/b/*'(sim, { ids }) {
    const { id, _objects, _grants } = bucketOf(sim, ids);
    must(_objects.size === 0, 'The bucket is not empty', 409, 'BucketNotEmpty');
    must(_grants.length === 0, 'The bucket has active requests', 409, 'PreauthenticatedRequestStillExists');
    sim.things.delete(id);
  },
  'putObject PUT /n/*/b/*/o/*'(sim, { ids, raw, headers }) {
    must(headers['content-md5'] === createHash('md5').update(raw).digest('base64'), 'MD5 mismatch');
    bucketOf(sim, ids)._objects.set(ids[2], raw);
  },
  'deleteObject DELETE /n/*/b/*/o/*'(sim, { ids }) {
    if (!bucketOf(sim, ids)._objects.delete(ids[2])) throw notFound();
  },
  'listPreauthenticatedRequests GET /n/*/b/*/p': (sim, { ids }) => bucketOf(sim, ids)._grants,
  'deletePreauthenticatedRequest DELETE /n/*/b/*/p/*'(sim, { ids }) {
    if (!bucketOf(sim, ids)._grants.pop()) throw notFound();
  },
  'createImage POST /images': importImage,
  'listImages GET /images': (sim, { query }) => sim.list('image', query),
  'getImage GET /images/*': (sim, { ids }) => sim.get(ids[0], 'image'),
  'deleteImage DELETE /images/*'(sim, { ids }) {
    availableImage(sim, ids[0]).lifecycleState = 'DELETED';
  },
  'addImageShapeCompatibilityEntry PUT /images/*/shapes/*'(sim, { ids: [imageId, shape], body }) {
    must(body, 'The body is missing');
    availableImage(sim, imageId)._shapes.add(shape);
    return { imageId, shape };
  },
  'listComputeGlobalImageCapabilitySchemas GET /computeGlobalImageCapabilitySchemas': () => [
    {
      id: ocid('globalschema', 'one'),
      displayName: 'OCI',
      timeCreated: '2020-01-01T00:00:00Z',
      currentVersionName: version,
    },
  ],
  'createComputeImageCapabilitySchema POST /computeImageCapabilitySchemas'(sim, { body }) {
    availableImage(sim, body.imageId);
    must(body.computeGlobalImageCapabilitySchemaVersionName === version, 'Unknown version');
    must(
      !sim.all('schema').some(({ imageId }) => imageId === body.imageId),
      'The image has a schema',
      409,
      'AlreadyExists',
    );
    for (const [name, { values = [] }] of Object.entries(body.schemaData))
      must(
        capabilities[name] && values.every((value) => capabilities[name].includes(value)),
        `Invalid ${name}`,
      );
    return sim.add('schema', { ...body, computeGlobalImageCapabilitySchemaId: ocid('globalschema', 'one') });
  },
  'listComputeImageCapabilitySchemas GET /computeImageCapabilitySchemas': (sim, { query }) =>
    sim.list('schema', query),
  'getComputeImageCapabilitySchema GET /computeImageCapabilitySchemas/*': (sim, { ids }) =>
    sim.get(ids[0], 'schema'),
  'deleteComputeImageCapabilitySchema DELETE /computeImageCapabilitySchemas/*'(sim, { ids }) {
    sim.things.delete(sim.get(ids[0], 'schema').id);
  },
};
