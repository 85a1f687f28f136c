import { randomUUID } from 'node:crypto';
import type { CallOptions, ProviderContext, Worker, WorkerPlatform, WorkerRequest } from '@drover/core';
import { urlPath, workerTimeLimits } from '@drover/core/http';
import { Findings, markerOf, reachableAddress, templateLogin } from '@drover/core/toolkit';
import { transferOptionsOf, workerConnector } from '@drover/transport';
import { windowsWorkers } from '@drover/winrm';
import { Directory } from '../api/directory.js';
import type { Engine } from '../api/engine.js';
import { startVm } from '../api/power.js';
import { type Body, idOf } from '../api/xml.js';
import { attachDisk, createMachine } from '../resources/machines.js';
import type { TargetSetup } from '../target/placement.js';
import { type Family, planWorker } from './plan.js';

/** A config drive of our own, since the engine's would wrap the user data in its YAML. */
function configDrive({ cloudInit }: WorkerRequest): Body {
  const file = [
    {
      name: 'openstack/latest/meta_data.json',
      content: JSON.stringify({ uuid: randomUUID(), hostname: 'drover-worker' }),
    },
    { name: 'openstack/latest/user_data', content: cloudInit },
  ];
  return { payload: { type: 'cdrom', volume_id: 'config-2', files: { file } } };
}

/** Only the guest agent can tell. An address on a bridge inside the worker is on none of its NICs. */
function addressOf(
  engine: Engine,
  id: string,
  nicId: string | undefined,
  { signal }: CallOptions,
): Promise<string> {
  const look = async (): Promise<string | undefined> => {
    const nics = (await engine.list(urlPath`/vms/${id}/nics`, { signal })).filter(
      (nic) => !nicId || idOf(nic) === nicId,
    );
    return reachableAddress(nics.flatMap((nic) => nic.find('ip').flatMap((ip) => ip.text('address') ?? [])));
  };
  return engine.until(look, {
    signal,
    explain: () => `The worker ${id} needs a guest agent and DHCP, and has reported no address`,
  });
}

/** The engine attaches nothing to a machine that is powering up, which it may be for a minute after it lets us in. */
async function untilUp(engine: Engine, id: string, { signal }: CallOptions): Promise<void> {
  const isSteady = async (): Promise<boolean> =>
    !/^(powering_up|migrating)$/.test(
      (await engine.get(urlPath`/vms/${id}`, { signal })).text('status') ?? '',
    );
  await engine.until(isSteady, { signal, explain: () => `The worker ${id} is not up` });
}

async function createWorker(
  setup: TargetSetup,
  family: Family,
  request: WorkerRequest,
  context: ProviderContext,
): Promise<Worker> {
  const { engine } = setup;
  const { signal } = context;
  const findings = new Findings();
  const { fields, query, profile } = findings.require(
    await planWorker(new Directory(engine, context), setup, family, findings),
  );
  const payloads = templateLogin(setup.options, family, engine.connection) ? undefined : configDrive(request);
  const { id, resource } = await createMachine(engine, { fields: { ...fields, payloads }, query }, context);
  const nic = { name: 'drover', interface: 'virtio', vnic_profile: { id: profile?.id } };
  const added =
    profile &&
    (await engine.change(urlPath`/vms/${id}/nics`, {
      action: "Adding the worker's NIC",
      body: ['nic', nic],
      signal,
    }));
  await startVm(engine, id, context);
  return {
    id,
    host: await addressOf(engine, id, added && idOf(added), context),
    details: { marker: markerOf(resource) },
  };
}

export function workerPlatform(setup: TargetSetup, family: Family, baseFolder: string): WorkerPlatform {
  return {
    ...(family === 'windows'
      ? windowsWorkers
      : { connect: workerConnector(transferOptionsOf(setup.options, baseFolder)) }),
    ...workerTimeLimits(setup.engine.connection, family === 'windows' ? windowsWorkers : undefined),
    login: templateLogin(setup.options, family, setup.engine.connection),
    createWorker: (request, context) => createWorker(setup, family, request, context),
    async attachVolume({ worker, volume, readOnly }, context) {
      await context.resources.track('attachment', {
        vmId: worker.id,
        marker: worker.details.marker,
        diskId: volume.id,
      });
      await untilUp(setup.engine, worker.id, context);
      await attachDisk(setup.engine, worker.id, volume.id, { read_only: readOnly }, context);
      return `serial:${volume.id}`;
    },
  };
}
