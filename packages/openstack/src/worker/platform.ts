import { randomBytes } from 'node:crypto';
import {
  DroverError,
  type ProviderContext,
  type Worker,
  type WorkerPlatform,
  type WorkerRequest,
} from '@drover/core';
import { workerTimeLimits } from '@drover/core/http';
import { Findings } from '@drover/core/toolkit';
import { workerConnector } from '@drover/transport';
import { windowsWorkers } from '@drover/winrm';
import type { Cloud } from '../api/cloud.js';
import { Directory } from '../api/directory.js';
import { volumeZone } from '../api/nova.js';
import { attachVolume } from '../resources/attachments.js';
import { createFloatingIp, createNetworked, ipv4Of } from '../resources/networking.js';
import { createServer, volumeMapping } from '../resources/servers.js';
import { createStored } from '../resources/storage.js';
import type { WorkerSettings } from './options.js';
import { planWorker, type WorkerPlan } from './plan.js';

async function createFirewall(
  cloud: Cloud,
  name: string,
  ports: number[],
  cidr: string,
  context: ProviderContext,
): Promise<string> {
  const { id } = await createNetworked(cloud, 'security_group', { name }, context);
  for (const port of ports) {
    await cloud.neutron.create('/security-group-rules', 'security_group_rule', {
      security_group_id: id,
      direction: 'ingress',
      ethertype: cidr.includes(':') ? 'IPv6' : 'IPv4',
      protocol: 'tcp',
      port_range_min: port,
      port_range_max: port,
      remote_ip_prefix: cidr,
    });
  }
  return id;
}

async function rootDisk(
  cloud: Cloud,
  name: string,
  { image, bootVolume, zone }: WorkerPlan,
  context: ProviderContext,
): Promise<object> {
  if (!bootVolume) return { imageRef: image.id };
  const availability_zone = await volumeZone(cloud, zone?.name, context);
  const body = {
    name,
    size: bootVolume.sizeGiB,
    imageRef: image.id,
    volume_type: bootVolume.type?.id,
    availability_zone,
  };
  const { id } = await createStored(cloud, 'volume', body, context);
  return { block_device_mapping_v2: [volumeMapping(id, 0, false)] };
}

async function createWorker(
  cloud: Cloud,
  settings: WorkerSettings,
  { cloudInit }: WorkerRequest,
  context: ProviderContext,
): Promise<Worker> {
  const [directory, findings] = [new Directory(cloud, context), new Findings()];
  const plan = findings.require(await planWorker(directory, settings, findings));
  const { network, pool } = plan;
  const name = `drover-worker-${randomBytes(4).toString('hex')}`;
  const isIpv6Only = !pool && (await directory.subnetsOf(network)).every(({ cidr }) => cidr.includes(':'));
  const cidr = settings.allowedCidr ?? (isIpv6Only ? '::/0' : '0.0.0.0/0');
  const security_groups = network.port_security_enabled
    ? [await createFirewall(cloud, name, plan.ports, cidr, context)]
    : undefined;
  const port = await createNetworked(
    cloud,
    'port',
    { name, network_id: network.id, security_groups },
    context,
  );
  const host = pool
    ? await createFloatingIp(cloud, port, pool, undefined, context)
    : (ipv4Of(port) ?? port.fixed_ips[0]?.ip_address);
  if (!host)
    throw new DroverError(
      'INVALID_INPUT',
      `${settings.network.option}: "${network.name}" gives its ports no address. Add a subnet.`,
    );
  const body = {
    name,
    flavorRef: plan.flavor.id,
    networks: [{ port: port.id }],
    user_data: Buffer.from(cloudInit).toString('base64'),
    config_drive: settings.configDrive || undefined,
    availability_zone: plan.zone?.name,
    ...(await rootDisk(cloud, name, plan, context)),
  };
  return { id: await createServer(cloud, body, context), host, details: {} };
}

export function workerPlatform(cloud: Cloud, settings: WorkerSettings): WorkerPlatform {
  return {
    ...(settings.family === 'windows' ? windowsWorkers : { connect: workerConnector(settings.transfer) }),
    ...workerTimeLimits(cloud.connection, settings.family === 'windows' ? windowsWorkers : undefined),
    createWorker: (request, context) => createWorker(cloud, settings, request, context),
    async attachVolume({ worker, volume }, context) {
      await attachVolume(cloud, worker.id, volume.id, context);
      // The device name in Nova's reply is a guess. The serial number is what the guest really sees.
      return `serial:${volume.id}`;
    },
  };
}
