import type { CallOptions, ProviderContext, Worker, WorkerPlatform, WorkerRequest } from '@drover/core';
import { workerTimeLimits } from '@drover/core/http';
import { diskLetters, Findings, reachableAddress } from '@drover/core/toolkit';
import { transferOptionsOf, workerConnector } from '@drover/transport';
import { windowsWorkers } from '@drover/winrm';
import { update } from '../api/jobs.js';
import type { Manager } from '../api/manager.js';
import { refTo } from '../api/models.js';
import { workerTypeOf } from '../placement/domain-types.js';
import { type Setup, Site } from '../placement/site.js';
import { addNic, cloneWorker, startMachine } from '../resources/machines.js';
import { mapDisk } from '../resources/mappings.js';
import { type Family, loginOf } from './login.js';
import { checkSlots, nextSlot, planWorker } from './plan.js';

/** The first NIC is the one that a template is sure to bring up. */
async function plugInto(manager: Manager, id: string, network: string, call: CallOptions): Promise<void> {
  const [first] = await manager.partsOf(id, 'VirtualNic', call);
  if (first) await update(manager, 'VirtualNic', first.id, { networkId: refTo('Network', network) }, call);
  else await addNic(manager, id, { network }, call);
}

/** Only the Guest Additions can tell. */
function addressOf(
  manager: Manager,
  id: string,
  network: string | undefined,
  { signal }: CallOptions,
): Promise<string> {
  const look = async (): Promise<string | undefined> => {
    const nics = await manager.partsOf(id, 'VirtualNic', { signal });
    const wanted = nics.filter(({ networkId }) => !network || networkId === network);
    return reachableAddress(wanted.flatMap(({ ipAddresses }) => ipAddresses));
  };
  const explain = (): string =>
    `The worker ${id} needs DHCP and the Oracle VM Guest Additions, and has reported no address`;
  return manager.until(look, { signal, explain });
}

async function createWorker(
  setup: Setup,
  family: Family,
  { volumes = [] }: WorkerRequest,
  context: ProviderContext,
): Promise<Worker> {
  const { manager } = setup;
  const [site, findings] = [await Site.open(setup, context), new Findings()];
  const guest = [];
  for (const { id, details } of volumes)
    guest.push(await site.repository(String(details.repository), `The disk ${id}`));
  const { network, ...plan } = findings.require(await planWorker(site, family, guest, findings));
  // The pool would restart a highly available one that is killed.
  const fields = { vmDomainType: workerTypeOf(plan.template.vmDomainType), highAvailability: false };
  const { id, marker } = await cloneWorker(manager, { ...plan, fields }, context);
  if (network) await plugInto(manager, id, network, context);
  await startMachine(manager, id, context);
  return { id, host: await addressOf(manager, id, network, context), details: { marker } };
}

export function workerPlatform(setup: Setup, family: Family, baseFolder: string): WorkerPlatform {
  const { manager, options } = setup;
  return {
    ...(family === 'windows'
      ? windowsWorkers
      : { connect: workerConnector(transferOptionsOf(options, baseFolder)) }),
    ...workerTimeLimits(manager.connection, family === 'windows' ? windowsWorkers : undefined),
    login: loginOf(setup, family),
    createWorker: (request, context) => createWorker(setup, family, request, context),
    async attachVolume({ worker, volume, readOnly }, context) {
      const mappings = await manager.partsOf(worker.id, 'VmDiskMapping', context);
      const slot = nextSlot(mappings);
      checkSlots(await manager.get('Vm', worker.id, context), slot + 1);
      await context.resources.track('attachment', {
        vmId: worker.id,
        marker: worker.details.marker,
        diskId: volume.id,
      });
      await mapDisk(manager, worker.id, { diskId: volume.id, slot, readOnly }, context);
      // Xen's disks have no serial number. Linux names one after its slot; Windows counts those that are no CDs.
      if (family === 'linux') return `/dev/xvd${diskLetters(slot)}`;
      return String(mappings.filter(({ diskWriteMode }) => diskWriteMode === 'READ_WRITE').length);
    },
  };
}
