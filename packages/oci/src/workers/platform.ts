import type {
  AttachRequest,
  ProviderContext,
  Worker,
  WorkerConnector,
  WorkerPlatform,
  WorkerRequest,
} from '@drover/core';
import { workerTimeLimits } from '@drover/core/http';
import { Findings } from '@drover/core/toolkit';
import { httpsPortOf, workerConnector } from '@drover/transport';
import { windowsWorkers, winrmPort } from '@drover/winrm';
import type { models } from 'oci-core';
import { Directory } from '../plan/directory.js';
import { type Family, planWorker } from '../plan/worker.js';
import { notesOf } from '../replica/notes.js';
import { iscsiTargetOf, primaryVnic } from '../resources/attachments.js';
import { type Creation, create } from '../resources/create.js';
import { launch } from '../resources/instances.js';
import type { Setup } from '../setup.js';
import { createSecurityGroup, openingPort } from './firewall.js';
import { iscsiLocator, linuxIscsi, windowsIscsi } from './iscsi.js';

async function createWorker(
  setup: Setup,
  family: Family,
  request: WorkerRequest,
  context: ProviderContext,
): Promise<Worker> {
  const [directory, findings, near] = [
    await Directory.open(setup, context),
    new Findings(),
    request.volumes?.[0],
  ];
  const { api, options } = directory;
  const place = await directory.place(near && notesOf(near).place.availabilityDomain);
  const plan = findings.require(await planWorker(directory, place, family, findings));
  const { vcnId, ...vnic } = plan.vnic;
  if (!options.migr_security_groups) {
    const ports = (family === 'windows' ? [winrmPort] : [22, httpsPortOf(options)]).filter(
      (port) => port !== undefined,
    );
    const home = { ...place, compartmentId: await directory.compartment('vcn_compartment') };
    const source = options.worker_allowed_cidr ?? '0.0.0.0/0';
    vnic.nsgIds = [await createSecurityGroup(api, { place: home, vcnId, ports, source }, context)];
  }
  const more = { metadata: { user_data: Buffer.from(request.cloudInit).toString('base64') } };
  const { instance } = await launch(api, { ...plan, label: 'drover worker', place, vnic, more }, context);
  const { publicIp, privateIp = '' } = await primaryVnic(api, instance, vnic);
  return { id: instance.id, host: publicIp ?? privateIp, details: place };
}

/** By iSCSI, since a boot volume gets no device path and its target's address is the one sure way to tell it. */
async function attachVolume(
  { cloud }: Setup,
  { worker, volume, readOnly }: AttachRequest,
  context: ProviderContext,
): Promise<string> {
  const [api, instanceId] = [await cloud.open(context), worker.id];
  const place = { ...notesOf(volume).place, ...worker.details, instanceId };
  const make: Creation<models.VolumeAttachment>['make'] = async ({ displayName }, opcRetryToken) => {
    const attachVolumeDetails = {
      type: 'iscsi',
      instanceId,
      volumeId: volume.id,
      displayName,
      isReadOnly: readOnly,
    };
    return {
      thing: (await api.compute.attachVolume({ attachVolumeDetails, opcRetryToken })).volumeAttachment,
    };
  };
  const { thing } = await create(
    api,
    { kind: 'attachment', label: 'drover', place, state: 'ATTACHED', make },
    context,
  );
  return iscsiLocator(iscsiTargetOf(thing));
}

/** @param connector Stands in for SSH and WinRM. */
export function workerPlatform(setup: Setup, family: Family, connector?: WorkerConnector): WorkerPlatform {
  const limits = workerTimeLimits(setup.cloud.connection, family === 'windows' ? windowsWorkers : undefined);
  const calls: Omit<WorkerPlatform, 'connect'> = {
    ...limits,
    createWorker: (request, context) => createWorker(setup, family, request, context),
    attachVolume: (request, context) => attachVolume(setup, request, context),
  };
  if (family === 'windows')
    return {
      ...windowsWorkers,
      ...calls,
      link: windowsIscsi(limits.attachTimeoutMs),
      connect: connector ?? windowsWorkers.connect,
    };
  const [connect, port] = [connector ?? workerConnector(setup.options), httpsPortOf(setup.options)];
  return {
    ...calls,
    link: linuxIscsi(limits.attachTimeoutMs),
    connect: port === undefined ? connect : openingPort(connect, port),
  };
}
