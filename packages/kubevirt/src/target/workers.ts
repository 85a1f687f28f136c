import {
  type AttachRequest,
  DroverError,
  type ProviderContext,
  type Worker,
  type WorkerConnector,
  type WorkerPlatform,
  type WorkerRequest,
} from '@drover/core';
import { workerTimeLimits } from '@drover/core/http';
import { reachableAddress, toDroverError } from '@drover/core/toolkit';
import { httpsPortOf, workerConnector } from '@drover/transport';
import { windowsWorkers, winrmPort } from '@drover/winrm';
import { complaintOf, type Instance, isAlive } from '../api/objects.js';
import { type Forward, forwardPort } from '../api/port-forward.js';
import { createOwned, hotplugName } from '../resources.js';
import { selectedNode } from './claims.js';
import { isPod, planNetwork } from './networks.js';
import { Planner, type TargetSetup } from './planner.js';
import { type Family, planRoot } from './worker-image.js';

export function isForwarded({ cluster, options }: TargetSetup): boolean {
  const { migr_worker_access: access = 'auto', migr_network: network = 'pod' } = options;
  return access === 'auto'
    ? isPod(network) && !cluster.session.access.isInCluster
    : access === 'port_forward';
}

export const planWorkerNetwork = (planner: Planner): ReturnType<typeof planNetwork> =>
  planNetwork(planner, planner.options.migr_network ?? 'pod', 'migr_network');

/** Local storage can be plugged in only on its own node. Other storage may have outlived that node. */
async function affinityOf(
  { cluster, call }: Planner,
  { volumes = [] }: WorkerRequest,
): Promise<object | undefined> {
  for (const { id } of volumes) {
    const node = (await cluster.find('claim', id, call))?.metadata.annotations?.[selectedNode];
    const preference = { matchFields: [{ key: 'metadata.name', operator: 'In', values: [node] }] };
    if (node)
      return {
        nodeAffinity: { preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, preference }] },
      };
  }
  return undefined;
}

function requireAlive(instance: Instance | undefined, name: string): Instance {
  if (isAlive(instance)) return instance;
  throw new DroverError(
    'PLATFORM_FAILED',
    `The worker ${name} has stopped${complaintOf(instance)}. Look at its events.`,
  );
}

/** A bare instance, since KubeVirt plugs volumes into one of those under either of its feature gates. */
async function createWorker(
  setup: TargetSetup,
  family: Family,
  request: WorkerRequest,
  context: ProviderContext,
): Promise<Worker> {
  const [{ cluster, options }, planner] = [setup, new Planner(setup, context)];
  const [makeRoot, { network, binding }] = [
    await planRoot(planner, family),
    await planWorkerNetwork(planner),
  ];
  const { migr_worker_cpu_limit: cores = 2, migr_worker_memory_limit: gib = 4 } = options;
  const userdata = Buffer.from(request.cloudInit).toString('base64');
  const secret = await createOwned(cluster, 'secret', { content: { data: { userdata } } }, context);
  const bus = family === 'windows' ? 'sata' : 'virtio';
  const spec = {
    terminationGracePeriodSeconds: 0,
    nodeSelector: options.node_selector,
    affinity: await affinityOf(planner, request),
    domain: {
      cpu: { cores },
      resources: { requests: { memory: `${gib}Gi` }, limits: { cpu: String(cores), memory: `${gib}Gi` } },
      firmware:
        options.migr_worker_firmware === 'uefi' ? { bootloader: { efi: { secureBoot: false } } } : undefined,
      devices: {
        disks: [
          { name: 'root', disk: { bus }, bootOrder: 1 },
          { name: 'cloud-init', disk: { bus } },
        ],
        interfaces: [{ name: 'default', ...binding }],
        rng: {},
      },
    },
    networks: [{ name: 'default', ...network }],
    volumes: [
      { name: 'root', ...(await makeRoot(context)) },
      { name: 'cloud-init', cloudInitNoCloud: { secretRef: { name: secret.name } } },
    ],
  };
  const { name } = await createOwned(
    cluster,
    'instance',
    { prefix: 'drover-worker', content: { spec } },
    context,
  );
  const look = (now: Instance | undefined): string | undefined | false => {
    const { phase, interfaces } = requireAlive(now, name).status ?? {};
    return (
      phase === 'Running' &&
      reachableAddress(
        (interfaces ?? []).flatMap((each) =>
          each.name === 'default' ? [each.ipAddress ?? '', ...(each.ipAddresses ?? [])] : [],
        ),
      )
    );
  };
  const host = await cluster.until('instance', name, look, {
    signal: context.signal,
    explain: (last) =>
      `The worker ${name} has no address${complaintOf(last)}. On a migr_network it needs DHCP and a guest agent. That is so`,
  });
  return { id: name, host, details: {} };
}

/** Never at boot, when the worker could take a guest's file system for its own. */
async function attachVolume(
  { cluster }: TargetSetup,
  request: AttachRequest,
  context: ProviderContext,
): Promise<string> {
  const { worker, volume, readOnly, sectorBytes = 512 } = request;
  const name = hotplugName(await context.resources.track('attachment', { worker: worker.id }));
  const blockSize =
    sectorBytes === 512 ? undefined : { custom: { logical: sectorBytes, physical: sectorBytes } };
  const body = {
    name,
    disk: { name, serial: name, disk: { bus: 'scsi', readonly: readOnly }, blockSize },
    volumeSource: { persistentVolumeClaim: { claimName: volume.id, hotpluggable: true } },
  };
  const refused = await cluster.act('instance', worker.id, 'addvolume', body, context);
  const statusIn = (now: Instance | undefined) =>
    now?.status?.volumeStatus?.find((each) => each.name === name);
  const look = (now: Instance | undefined): boolean => {
    if (refused && !now?.spec.volumes?.some((each) => each.name === name)) throw refused;
    return statusIn(requireAlive(now, worker.id))?.phase === 'Ready';
  };
  await cluster.until('instance', worker.id, look, {
    signal: context.signal,
    explain: (last) =>
      `${volume.id} is not plugged into the worker (${statusIn(last)?.message ?? 'no reason given'})`,
  });
  return `serial:${name}`;
}

/** Reaches a worker on the pod network from outside. Its own keys still secure each connection from end to end. */
function throughApiServer(
  { cluster }: TargetSetup,
  ports: Partial<Record<'sshPort' | 'httpsPort' | 'winrmPort', number>>,
  connect: WorkerConnector,
): WorkerConnector {
  return async (worker, login, context) => {
    const [forwards, near]: [Forward[], Worker] = [[], { ...worker, host: '127.0.0.1' }];
    const close = (): void => {
      for (const forward of forwards) forward.close();
    };
    try {
      for (const key of ['sshPort', 'httpsPort', 'winrmPort'] as const) {
        if (ports[key] === undefined) continue;
        forwards.unshift(await forwardPort(cluster, worker.id, ports[key]));
        near[key] = forwards[0]?.port;
      }
      const connection = await connect(near, login, context);
      return { ...connection, close: () => connection.close().finally(close) };
    } catch (error) {
      close();
      const failure = forwards.find((each) => each.failure)?.failure;
      if (!failure || context.signal.aborted) throw error;
      const message = `The API server did not forward to ${worker.id}: ${toDroverError(failure).message}`;
      throw new DroverError('CONNECTION_FAILED', message, { retryable: true });
    }
  };
}

export function workerPlatform(setup: TargetSetup, family: Family): WorkerPlatform {
  const direct = family === 'windows' ? windowsWorkers : { connect: workerConnector(setup.options) };
  const ports = family === 'windows' ? { winrmPort } : { sshPort: 22, httpsPort: httpsPortOf(setup.options) };
  return {
    ...direct,
    ...(isForwarded(setup) && { connect: throughApiServer(setup, ports, direct.connect) }),
    ...workerTimeLimits(setup.cluster.session.connection, family === 'windows' ? windowsWorkers : undefined),
    createWorker: (request, context) => createWorker(setup, family, request, context),
    attachVolume: (request, context) => attachVolume(setup, request, context),
  };
}
