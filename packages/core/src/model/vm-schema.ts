import { z } from 'zod';
import { concernSchema } from './concern.js';
import type { TargetDisk, TargetVm, Vm } from './vm.js';

const id = z.string().min(1);
const mac = z.string().regex(/^([0-9a-f]{2}:){5}[0-9a-f]{2}$/, 'must be in lower case with colons');

const disk = z.object({
  id,
  name: z.string().optional(),
  sizeBytes: z.int().nonnegative(),
  bus: z.enum(['ide', 'sata', 'scsi', 'nvme', 'virtio', 'xen', 'usb', 'unknown']),
  sectorBytes: z.int().positive(),
  boot: z.boolean().optional(),
  serial: z.string().optional(),
  backend: z.string().optional(),
  storedAs: z.object({ name: z.string(), namespace: z.string().optional() }).optional(),
  sharedId: z.string().optional(),
  driveLetter: z.string().optional(),
});

export const targetDiskSchema: z.ZodType<TargetDisk> = disk.extend({
  storage: z.string().optional(),
  volumeName: id.optional(),
  deviceName: id.optional(),
  shareable: z.boolean().optional(),
});

const nic = z.object({
  id,
  network: z.string().optional(),
  mac: mac.optional(),
  model: z.string().optional(),
  connected: z.boolean(),
  addresses: z.array(
    z.object({ address: z.string(), prefixLength: z.int().optional(), floating: z.boolean().optional() }),
  ),
  guestName: z.string().optional(),
});

function withUniqueIds<T extends { id: string }>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z
    .array(item)
    .refine((items) => new Set(items.map((each) => each.id)).size === items.length, 'ids must be unique');
}

const vm = z.object({
  id,
  name: id,
  description: z.string().optional(),
  uuid: z.string().optional(),
  cpuCount: z.int().positive(),
  coresPerSocket: z.int().positive().optional(),
  cpuModel: z
    .object({ name: z.string().regex(/^\w[\w.-]*$/), flags: z.array(z.string().regex(/^[+-]\w[\w.-]*$/)) })
    .optional(),
  memoryBytes: z.int().positive(),
  firmware: z.enum(['bios', 'uefi', 'unknown']),
  secureBoot: z.boolean(),
  tpm: z.boolean(),
  os: z.object({ family: z.enum(['linux', 'windows', 'other', 'unknown']), name: z.string().optional() }),
  powerState: z.enum(['running', 'stopped', 'suspended', 'unknown']),
  host: z.string().optional(),
  disks: withUniqueIds(disk),
  omittedDisks: z
    .array(disk.pick({ id: true, bus: true, serial: true }).extend({ position: z.int().nonnegative() }))
    .optional(),
  nics: withUniqueIds(nic),
  guestTools: z.array(z.string()),
  concerns: z.array(concernSchema),
});

/** Validates a {@link Vm}; for the inputs and outputs of your own steps. */
export const vmSchema: z.ZodType<Vm> = vm;

/** Validates a {@link TargetVm}; for the inputs and outputs of your own steps. */
export const targetVmSchema: z.ZodType<TargetVm> = vm.extend({
  disks: withUniqueIds(targetDiskSchema),
  size: id.optional(),
  nics: withUniqueIds(
    nic.extend({
      mac,
      sourceMac: mac.optional(),
      targetNetwork: z.string().optional(),
      deviceName: id.optional(),
    }),
  ),
});
