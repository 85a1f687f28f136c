import { type CallOptions, DroverError } from '@drover/core';
import { z } from 'zod';
import { retrieveOne } from '../api/properties.js';
import type { Ref } from '../api/soap.js';
import type { Vim } from '../api/vim.js';
import { diskProperties, readDisks, type VirtualDisk } from '../inventory/disks.js';
import type { Machine } from '../inventory/machine.js';

/** What `connect` needs to know of a point in time. */
export const detailsSchema = z.object({
  method: z.enum(['vddk', 'datastore', 'nfc']),
  /** The moRef of the snapshot. Absent where a machine that is off is read as it is. */
  snapshot: z.string().optional(),
  /** By disk id: its change id in that snapshot. */
  changeIds: z.record(z.string(), z.string()),
  /** The disks of which only the allocated areas need reading. */
  sparse: z.array(z.string()),
  /** By disk id, for those that no snapshot holds: what must stay the same while they are read. */
  stamps: z.record(z.string(), z.string()),
});
export type Details = z.infer<typeof detailsSchema>;

export const snapshotRef = (id: string): Ref => ({ type: 'VirtualMachineSnapshot', id });

/** Changes if the machine writes to the disk. */
export const stampOf = ({ changeVersion = '' }: Machine, { contentId }: VirtualDisk): string =>
  contentId ?? changeVersion;

/** The disks as a snapshot has them. */
export async function disksIn(
  vim: Vim,
  machine: Machine,
  snapshot: Ref,
  options: CallOptions,
): Promise<VirtualDisk[]> {
  const config = await retrieveOne(vim, snapshot, diskProperties, options);
  if (config) return readDisks(config, machine.places);
  throw new DroverError(
    'SOURCE_CHANGED',
    `Drover's snapshot of ${machine.vm.name} was deleted. Run it again.`,
  );
}
