import type { CallOptions, ProviderContext, Worker, WorkerPlatform, WorkerRequest } from '@drover/core';
import { workerTimeLimits } from '@drover/core/http';
import { diskLetters, Findings } from '@drover/core/toolkit';
import { httpsPortOf, transferOptionsOf, workerConnector } from '@drover/transport';
import { windowsWorkers, winrmPort } from '@drover/winrm';
import { z } from 'zod';
import type { Compute } from '../api/compute.js';
import { Directory } from '../api/directory.js';
import { GiB, interfacesOf } from '../api/replies.js';
import { attach } from '../resources/attachments.js';
import { getInstance, launch, waitForPower } from '../resources/instances.js';
import { createVolume } from '../resources/storage.js';
import { createFirewall } from './firewall.js';
import { opcInitData } from './opc-init.js';
import type { WorkerSettings } from './options.js';
import { planWorker } from './plan.js';

export const publicPool = 'ippool:/oracle/public/ippool';

const associationSchema = z.object({ vcable: z.string(), ip: z.string().nullish() });

function userDataOf(
  { family, options }: WorkerSettings,
  image: string,
  request: WorkerRequest,
): object | string {
  const init =
    options.worker_init ?? (/^\/oracle\/public\/(OL|oel)_/i.test(image) ? 'opc-init' : 'cloud-init');
  return family === 'linux' && init === 'opc-init' ? opcInitData(request) : request.cloudInit;
}

async function bootDiskOf(
  compute: Compute,
  imagelist: string,
  { rootGiB }: WorkerSettings,
  context: ProviderContext,
): Promise<object> {
  if (!rootGiB) return { imagelist };
  const from = { imagelist, bootable: true } as const;
  const { name } = await createVolume(
    compute,
    { sizeBytes: rootGiB * GiB, pool: '/oracle/public/storage/default', from },
    context,
  );
  return { storage_attachments: [{ index: 1, volume: name }], boot_order: [1] };
}

function addressOf(
  compute: Compute,
  name: string,
  isPublic: boolean,
  { signal }: CallOptions,
): Promise<string> {
  const look = async (): Promise<string | undefined> => {
    const instance = await getInstance(compute, name, { signal });
    if (!isPublic) return interfacesOf(instance)[0]?.[1].ip ?? undefined;
    const associations = await compute.list('ip/association', compute.home, associationSchema, { signal });
    return associations.find(({ vcable }) => vcable === instance.vcable_id)?.ip || undefined;
  };
  return compute.until(look, { signal, explain: () => `The worker ${name} has no address` });
}

async function createWorker(
  compute: Compute,
  settings: WorkerSettings,
  request: WorkerRequest,
  context: ProviderContext,
): Promise<Worker> {
  const { family, options } = settings;
  const findings = new Findings();
  const { image, shape, ipNetwork } = findings.require(
    await planWorker(new Directory(compute, context), settings, findings),
  );
  const ports = family === 'windows' ? [winrmPort] : [22, httpsPortOf(options) ?? []].flat();
  const eth0 = ipNetwork
    ? { ipnetwork: ipNetwork }
    : {
        nat: publicPool,
        seclists: [await createFirewall(compute, ports, options.worker_allowed_cidr, context)],
      };
  const fields = {
    shape,
    ...(await bootDiskOf(compute, image, settings, context)),
    networking: { eth0 },
    attributes: { userdata: userDataOf(settings, image, request) },
  };
  const { instance, marker } = await launch(compute, { fields }, context);
  const { name } = instance;
  await waitForPower(compute, name, 'running', context);
  return { id: name, host: await addressOf(compute, name, !ipNetwork, context), details: { marker } };
}

export function workerPlatform(
  compute: Compute,
  settings: WorkerSettings,
  baseFolder: string,
): WorkerPlatform {
  const isWindows = settings.family === 'windows';
  return {
    ...(isWindows
      ? windowsWorkers
      : { connect: workerConnector(transferOptionsOf(settings.options, baseFolder)) }),
    ...workerTimeLimits(compute.connection, isWindows ? windowsWorkers : undefined),
    username: settings.username ?? 'opc',
    createWorker: (request, context) => createWorker(compute, settings, request, context),
    // Xen's disks have no serial number.
    async attachVolume(request, context) {
      const { index, diskNumber } = await attach(compute, request, context);
      return isWindows ? String(diskNumber) : `/dev/xvd${diskLetters(index)}`;
    },
  };
}
