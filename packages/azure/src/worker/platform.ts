import { randomBytes } from 'node:crypto';
import type { OSDisk, VirtualMachine } from '@azure/arm-compute';
import {
  type CallOptions,
  DroverError,
  type ProviderContext,
  type Volume,
  type Worker,
  type WorkerPlatform,
  type WorkerRequest,
} from '@drover/core';
import { workerTimeLimits } from '@drover/core/http';
import { Findings } from '@drover/core/toolkit';
import { httpsPortOf, workerConnector } from '@drover/transport';
import { winrmPort } from '@drover/winrm';
import type { Azure } from '../api/azure.js';
import type { Cloud } from '../api/cloud.js';
import { planBlob } from '../resources/blobs.js';
import { attachDisk, diskReference } from '../resources/machines.js';
import { plan } from '../resources/naming.js';
import {
  createNetwork,
  createNic,
  createPublicIp,
  createSecurityGroup,
  rule,
} from '../resources/networking.js';
import { planWorker, type WorkerLoad, type WorkerSite } from './plan.js';
import type { WorkerSettings } from './settings.js';
import { firstWindowsLun, runCustomData, windowsOnAzure } from './windows.js';

/** Says where the worker for some volumes runs. A pool's is made before they are known. */
export type SiteOf = (volumes: readonly Volume[] | undefined, call: CallOptions) => Promise<WorkerSite>;

export const isPremium = (type: unknown): boolean => String(type).startsWith('Premium');

const loadOf = (volumes: readonly Volume[] | undefined): WorkerLoad => ({
  dataDisks: volumes?.length ?? 8,
  premium: volumes?.some(({ details }) => isPremium(details.type)) ?? true,
});

async function plugIn(
  cloud: Cloud,
  { family, transfer, usesPublicIp, allowedAddresses }: WorkerSettings,
  { site, subnetId }: { site: WorkerSite; subnetId: string | undefined },
  context: ProviderContext,
): Promise<{ nicId: string; host: string }> {
  const ports = family === 'windows' ? [winrmPort] : [22, httpsPortOf(transfer) ?? []].flat();
  // Older versions take one port and one address in a rule.
  const rules = ports
    .flatMap((port) =>
      allowedAddresses.map((from) => ({ destinationPortRange: `${port}`, sourceAddressPrefix: from })),
    )
    .map((each, index) =>
      rule({
        ...each,
        name: `allow-${index}`,
        priority: 100 + index,
        direction: 'Inbound',
        access: 'Allow',
        protocol: 'Tcp',
      }),
    );
  const others = rule({ name: 'deny', priority: 4096, direction: 'Inbound', access: 'Deny' });
  const networkSecurityGroup = { id: await createSecurityGroup(cloud, site, [...rules, others], context) };
  const subnet = { id: subnetId ?? (await createNetwork(cloud, site, context)) };
  const outer = usesPublicIp.value === false ? undefined : await createPublicIp(cloud, site, context);
  const ipConfigurations = [
    {
      name: 'primary',
      subnet,
      privateIPAllocationMethod: 'Dynamic',
      publicIPAddress: outer && { id: outer.id },
    },
  ];
  const nic = await createNic(cloud, site, { networkSecurityGroup, ipConfigurations }, context);
  const host = (outer ?? nic).ipAddress;
  if (host) return { nicId: nic.id, host };
  throw new DroverError('PLATFORM_FAILED', 'Azure gave the worker no address. Run it again.', {
    retryable: true,
  });
}

/** Azure makes it with the machine and keeps it afterwards, so it has an entry of its own in the journal. */
async function planSystemDisk(azure: Azure, site: WorkerSite, context: ProviderContext): Promise<OSDisk> {
  const createOption = 'FromImage';
  if (site.container)
    return {
      ...diskReference((await planBlob(azure, site.container, undefined, context)).url),
      createOption,
    };
  const { address } = await plan(azure.cloud, 'disk', { ...site, isScratch: true }, context);
  return { createOption, name: address[1], managedDisk: { storageAccountType: 'Standard_LRS' } };
}

async function createWorker(
  azure: Azure,
  settings: WorkerSettings,
  { site, request }: { site: WorkerSite; request: WorkerRequest },
  context: ProviderContext,
): Promise<Worker> {
  const { cloud } = azure;
  const findings = new Findings();
  const wanted = { site, load: loadOf(request.volumes) };
  const { image, size, subnetId } = findings.require(
    await planWorker(azure, settings, wanted, findings, context),
  );
  const { nicId, host } = await plugIn(cloud, settings, { site, subnetId }, context);
  const osDisk = await planSystemDisk(azure, site, context);
  const worker = await plan(cloud, 'worker', site, context);
  const body: VirtualMachine = {
    ...worker.common,
    hardwareProfile: { vmSize: size },
    storageProfile: { imageReference: image, osDisk },
    networkProfile: { networkInterfaces: [{ id: nicId }] },
    osProfile: {
      computerName: 'drover-worker',
      // Azure insists on an account. Nobody learns its password: the custom data makes the one that is used.
      adminUsername: 'droverunused',
      adminPassword: `Aa1-${randomBytes(24).toString('base64url')}`,
      customData: Buffer.from(request.cloudInit).toString('base64'),
    },
  };
  const { virtualMachines } = await cloud.compute();
  await cloud.run(
    'Creating a worker',
    (options) => virtualMachines.beginCreateOrUpdate(...worker.address, body, options),
    context,
  );
  if (settings.family === 'windows') await runCustomData(cloud, worker, context);
  return { id: worker.id, host, details: {} };
}

export function workerPlatform(azure: Azure, settings: WorkerSettings, siteOf: SiteOf): WorkerPlatform {
  const isWindows = settings.family === 'windows';
  return {
    ...(isWindows ? windowsOnAzure : { connect: workerConnector(settings.transfer) }),
    ...workerTimeLimits(azure.cloud.connection, isWindows ? windowsOnAzure : undefined),
    createWorker: async (request, context) =>
      createWorker(azure, settings, { site: await siteOf(request.volumes, context), request }, context),
    async attachVolume({ worker, volume }, context) {
      await context.resources.track('attachment', { worker: worker.id, volume: volume.id });
      const firstLun = isWindows ? firstWindowsLun : 0;
      const lun = await attachDisk(
        azure.cloud,
        { workerId: worker.id, volumeId: volume.id, firstLun },
        context,
      );
      return isWindows ? `${lun}` : `/dev/disk/azure/scsi1/lun${lun}`;
    },
  };
}
