import { addBootAttachment, addVnic, bootVolumeOf, checkVnic } from './attachments.js';
import { addVolume } from './storage.js';
import { must } from './wire.js';

function checkShape(sim, { shape: name, shapeConfig }, image) {
  const shape = sim.shapes.find((each) => each.shape === name);
  must(shape && (image._shapes?.has(name) ?? true), `Shape ${name} is not valid for image ${image.id}`);
  must(Boolean(shapeConfig) === shape.isFlexible, 'Only a flexible shape takes a shapeConfig, and needs one');
  if (!shapeConfig) return shape.maxVnicAttachments;
  const [{ ocpus, memoryInGBs }, { ocpuOptions, memoryOptions }] = [shapeConfig, shape];
  must(Number.isInteger(ocpus) && ocpus >= ocpuOptions.min && ocpus <= ocpuOptions.max, 'Invalid ocpus');
  must(
    memoryInGBs >= ocpus && memoryInGBs <= Math.min(ocpus * 64, memoryOptions.maxInGBs),
    'Invalid ratio of memory to OCPUs',
  );
  return Math.max(2, ocpus);
}

function hardwareOf(sim, { shape, launchOptions: asked = {}, platformConfig, licensingConfigs }, image) {
  const schema = sim.all('schema').find(({ imageId }) => imageId === image.id)?.schemaData ?? {};
  const capabilities = {
    bootVolumeType: 'Storage.BootVolumeType',
    remoteDataVolumeType: 'Storage.RemoteDataVolumeType',
    networkType: 'Network.AttachmentType',
  };
  for (const [option, name] of Object.entries(capabilities))
    must(
      !asked[option] || (schema[name]?.values.includes(asked[option]) ?? true),
      `The image does not support that ${option}`,
    );
  // Only the schema changes the firmware.
  const firmware =
    (!sim.ignoresSchemas && schema['Compute.Firmware']?.defaultValue) || image.launchOptions.firmware;
  const isEmulated = image.launchMode === 'EMULATED';
  const types = [
    asked.bootVolumeType,
    asked.remoteDataVolumeType,
    schema['Storage.LocalDataVolumeType']?.defaultValue,
  ];
  must(
    !types.includes(isEmulated ? 'PARAVIRTUALIZED' : 'IDE'),
    'Mixing paravirtualized and emulated volumes in the same VM is not supported',
  );
  must(!shape.startsWith('BM.') || image.launchMode === 'NATIVE', 'Bare metal needs the native mode');
  must(!licensingConfigs || image.operatingSystem === 'Windows', 'The image is not Windows');
  if (platformConfig) {
    const { type, ...features } = platformConfig;
    must(
      type === sim.shapes.find((each) => each.shape === shape).platformConfigOptions?.type,
      'Invalid platform type',
    );
    must(
      firmware === 'UEFI_64' && schema['Compute.SecureBoot']?.defaultValue,
      'The image does not support Secure Boot',
    );
    must(
      Object.values(features).filter(Boolean).length === 3,
      'Secure Boot, Measured Boot and the TPM go together',
    );
  }
  return { ...asked, firmware };
}

function boot(sim, instance) {
  const isBlank = bootVolumeOf(sim, instance)._disk.differences().length === 0;
  const failure =
    instance.launchOptions.firmware === 'BIOS'
      ? 'No bootable device.\n'
      : 'UEFI Interactive Shell v2.2\nShell> ';
  instance._console += isBlank ? failure : sim.guestOutput;
  if (!isBlank)
    instance._guestBoots.push({
      dataDisks: sim.living('volumeattachment').filter(({ instanceId }) => instanceId === instance.id).length,
    });
}

/** Detaches everything, as OCI does at the end of an instance. */
export function dismantle(sim, instance, preservesBootVolume) {
  const volume = bootVolumeOf(sim, instance);
  if (volume && !preservesBootVolume) volume.lifecycleState = 'TERMINATED';
  for (const thing of [...sim.things.values()].filter(
    (each) => (each.instanceId ?? each._instanceId) === instance.id,
  )) {
    if (thing._kind.endsWith('attachment')) thing.lifecycleState = 'DETACHED';
    else sim.things.delete(thing.id);
  }
  instance.lifecycleState = 'TERMINATED';
}

function launch(sim, { body: { createVnicDetails, ...body } }) {
  const { compartmentId, availabilityDomain, sourceDetails, metadata = {} } = body;
  const image = sim.get(sourceDetails.imageId, 'image');
  must(image.lifecycleState === 'AVAILABLE', `The image is ${image.lifecycleState}`);
  must(JSON.stringify(metadata).length <= 32_000, 'The metadata is too large');
  const [_maxNics, launchOptions] = [checkShape(sim, body, image), hardwareOf(sim, body, image)];
  checkVnic(sim, availabilityDomain, createVnicDetails);
  const sizeInGBs = sourceDetails.bootVolumeSizeInGBs ?? 50;
  const volume = addVolume(sim, 'bootvolume', {
    compartmentId,
    availabilityDomain,
    sizeInGBs,
    imageId: image.id,
    lifecycleState: 'AVAILABLE',
  });
  const instance = sim.add('instance', {
    ...{ ...body, launchOptions, launchMode: image.launchMode, imageId: image.id, region: 'phx' },
    ...{ _maxNics, _console: '', _guestBoots: [], _sessions: new Map(), _ownVolume: volume.id },
  });
  addBootAttachment(sim, instance, volume);
  addVnic(sim, instance, createVnicDetails);
  if (sim.failureOf(instance))
    return sim.move(instance, 'PROVISIONING', 'TERMINATED', () => dismantle(sim, instance, false));
  return sim.move(instance, 'PROVISIONING', 'RUNNING', () => boot(sim, instance));
}

function act(sim, { ids, query: { action } }) {
  const instance = sim.get(ids[0], 'instance');
  must(
    ['RUNNING', 'STOPPED'].includes(instance.lifecycleState),
    'The instance is currently being modified',
    409,
    'Conflict',
  );
  if (action === 'STOP') return sim.move(instance, 'STOPPING', 'STOPPED');
  must(action === 'START', 'Invalid action');
  must(
    sim
      .living('bootattachment')
      .some((each) => each.instanceId === instance.id && each.lifecycleState === 'ATTACHED'),
    'It has no boot volume',
  );
  return sim.move(instance, 'STARTING', 'RUNNING', () => boot(sim, instance));
}

export const instanceRoutes = {
  'listShapes GET /shapes': (sim, { query }) =>
    // OCI lists a shape once for each place that has it.
    [...sim.shapes, ...sim.shapes].filter(({ shape }) => !(query.imageId && shape.includes('.A1.'))),
  'launchInstance POST /instances': launch,
  'listInstances GET /instances': (sim, { query }) => sim.list('instance', query),
  'getInstance GET /instances/*': (sim, { ids }) => sim.get(ids[0], 'instance'),
  'updateInstance PUT /instances/*': (sim, { ids, body }) => sim.update(sim.get(ids[0], 'instance'), body),
  'instanceAction POST /instances/*': act,
  'terminateInstance DELETE /instances/*'(sim, { ids, query }) {
    const instance = sim.get(ids[0], 'instance');
    must(
      ['RUNNING', 'STOPPED'].includes(instance.lifecycleState),
      'The instance is currently being modified',
      409,
      'Conflict',
    );
    sim.move(instance, 'TERMINATING', 'TERMINATED', () =>
      dismantle(sim, instance, query.preserveBootVolume === 'true'),
    );
  },
  'captureConsoleHistory POST /instanceConsoleHistories'(sim, { body }) {
    const { compartmentId, availabilityDomain, _console } = sim.get(body.instanceId, 'instance');
    return sim.move(
      sim.add('history', { ...body, compartmentId, availabilityDomain, _console }),
      'REQUESTED',
      'SUCCEEDED',
    );
  },
  'listConsoleHistories GET /instanceConsoleHistories': (sim, { query }) => sim.list('history', query),
  'getConsoleHistory GET /instanceConsoleHistories/*': (sim, { ids }) => sim.get(ids[0], 'history'),
  'getConsoleHistoryContent GET /instanceConsoleHistories/*/data'(
    sim,
    { ids, query: { offset = 0, length = 10_240 } },
  ) {
    const history = sim.get(ids[0], 'history');
    must(history.lifecycleState === 'SUCCEEDED', 'It is not complete', 409);
    must(Number(length) >= 10_240, 'length must be at least 10240');
    const rest = Buffer.from(history._console).subarray(Number(offset));
    const text = rest.subarray(0, Math.min(Number(length), sim.consoleBytes));
    return { text, remaining: rest.length - text.length };
  },
  'deleteConsoleHistory DELETE /instanceConsoleHistories/*'(sim, { ids }) {
    sim.things.delete(sim.get(ids[0], 'history').id);
  },
};
