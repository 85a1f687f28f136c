import { DroverError, type ProviderContext, type Resource } from '@drover/core';
import { detail } from '@drover/core/toolkit';
import { element, type XmlElement } from '@drover/core/xml';
import { retrieveOne } from '../api/properties.js';
import { localizedFault, type Ref, readRef, unlessFault } from '../api/soap.js';
import { untilSettled } from '../api/tasks.js';
import type { Vim } from '../api/vim.js';
import type { View } from './disk-access.js';

/** The right to download a machine's disks. It lapses unless it hears from us. */
export interface Lease {
  /** Its `deviceUrl`s that are disks. */
  disks: XmlElement[];
  complete(): Promise<void>;
}

const end = (vim: Vim, method: string, lease: Ref): Promise<unknown> =>
  unlessFault(vim.call(method, lease), 'ManagedObjectNotFound', 'InvalidState', 'Timedout');

export async function acquireLease(
  vim: Vim,
  { machine, snapshot }: View,
  context: ProviderContext,
): Promise<Lease> {
  const { signal } = context;
  const action = `Exporting ${machine.vm.name}`;
  // The lease of a run that was killed holds the machine until it lapses.
  await untilSettled(vim, machine.ref, machine.vm.name, context);
  const resource = await context.resources.track('lease');
  const method = snapshot ? 'ExportSnapshot' : 'ExportVm';
  const lease = readRef((await vim.call(method, snapshot ?? machine.ref, [], { signal, once: true }))[0]);
  if (!lease)
    throw new DroverError('PLATFORM_FAILED', `${action} gave no lease. Look at its tasks in vSphere.`);
  await context.resources.update(resource, { lease: lease.id });
  const infoOnceReady = async (): Promise<XmlElement | undefined> => {
    const found = await retrieveOne(vim, lease, ['state', 'info', 'error'], { signal });
    if (found?.text('state') === 'initializing') return undefined;
    if (found?.text('state') === 'ready') return found.at('info');
    if (found?.at('error')) throw localizedFault(action, found.at('error'));
    throw new DroverError('PLATFORM_FAILED', `${action} was ended by vSphere. Run it again.`, {
      retryable: true,
    });
  };
  const info = await vim.until(infoOnceReady, { signal, explain: () => `${action} has not begun` });
  // A lease that has lapsed shows in the download.
  const renew = (): Promise<unknown> =>
    vim.call('HttpNfcLeaseProgress', lease, [element('percent', {}, 50)]).catch(() => undefined);
  const timer = setInterval(
    renew,
    Math.min((Number(info.text('leaseTimeout')) || 300) * 200, 30_000),
  ).unref();
  return {
    disks: info.all('deviceUrl').filter((each) => each.text('disk') !== 'false'),
    async complete() {
      clearInterval(timer);
      await end(vim, 'HttpNfcLeaseComplete', lease);
    },
  };
}

/** One whose id was never recorded, or whose session is gone, lapses by itself. */
export async function abortLease(vim: Vim, resource: Resource): Promise<void> {
  const id = detail(resource, 'lease');
  if (id) await end(vim, 'HttpNfcLeaseAbort', { type: 'HttpNfcLease', id });
}
