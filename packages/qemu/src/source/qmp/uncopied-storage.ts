import type { Concern } from '@drover/core';
import { z } from 'zod';
import { type Qmp, unlessRefused } from '../../control/qmp.js';

const mediaSchema = z.array(
  z.object({
    device: z.string(),
    qdev: z.string().optional(),
    removable: z.boolean(),
    inserted: z.object({}).optional(),
  }),
);
const childrenSchema = z.array(z.object({ name: z.string(), type: z.string() }));

/** Devices that can hold a guest's data, and that are no part of QEMU's block layer. */
const outsideDevices: [RegExp, string][] = [
  [/^vhost-(user-)?(blk|scsi)/, 'a disk that QEMU does not serve itself'],
  [/^(nvdimm|virtio-pmem)/, 'persistent memory'],
  [/^(virtio-9p|vhost-user-fs)/, 'a shared folder'],
  [/^(vfio-|usb-host|usb-redir)/, 'a device of the host'],
];

const notCopied = (device: string, what: string): Concern => ({
  severity: 'warning',
  code: 'disk-not-copied',
  message: `The device ${device} is ${what}, and is not copied. Move its data yourself.`,
});

/** A CD is read-only, so the guest has no data of its own there. */
async function mediaConcerns(qmp: Qmp): Promise<Concern[]> {
  const concerns: Concern[] = [];
  for (const { device, qdev, removable, inserted } of await qmp.query('query-block', mediaSchema)) {
    if (!qdev || !inserted || !removable) continue;
    const path = qdev.startsWith('/') ? qdev : `/machine/peripheral/${qdev}`;
    const type = await unlessRefused(qmp.execute('qom-get', { path, property: 'type' }));
    if (!String(type).endsWith('-cd')) concerns.push(notCopied(device || qdev, 'a removable disk'));
  }
  return concerns;
}

/** Names the storage that a machine has beside the disks that are copied. */
export async function uncopiedStorage(qmp: Qmp): Promise<Concern[]> {
  const concerns = await mediaConcerns(qmp);
  for (const path of ['/machine/peripheral', '/machine/peripheral-anon']) {
    for (const { name, type } of (await unlessRefused(qmp.query('qom-list', childrenSchema, { path }))) ??
      []) {
      const model = /^child<(.*)>$/.exec(type)?.[1] ?? '';
      const what = outsideDevices.find(([pattern]) => pattern.test(model))?.[1];
      if (what) concerns.push(notCopied(`${name} (${model})`, what));
    }
  }
  return concerns;
}
