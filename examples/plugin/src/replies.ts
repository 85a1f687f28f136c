import { z } from 'zod';

/** What every object on the platform has. `tag` is free text, where we put the id of our resource. */
export interface Thing {
  id: string;
  tag?: string | undefined;
}

export interface PlatformVolume extends Thing {
  sizeBytes: number;
  /** The platform raises it with each write. */
  version: number;
}

export interface Machine extends Thing {
  name: string;
  cpus: number;
  memoryBytes: number;
  uefi: boolean;
  running: boolean;
  /** Free text again, where we put core's mark. */
  note?: string | undefined;
  volumes: PlatformVolume[];
  nics: { id: string; network: string; mac: string }[];
}

// Replies are read leniently: fields that we do not know are dropped.
const thing = z.object({ id: z.string(), tag: z.string().optional() });

export const thingsSchema: z.ZodType<Thing[]> = z.array(thing);

export const volumeSchema: z.ZodType<PlatformVolume> = thing.extend({ sizeBytes: z.int(), version: z.int() });

export const machineSchema: z.ZodType<Machine> = thing.extend({
  name: z.string(),
  cpus: z.int(),
  memoryBytes: z.int(),
  uefi: z.boolean(),
  running: z.boolean(),
  note: z.string().optional(),
  volumes: z.array(volumeSchema),
  nics: z.array(z.object({ id: z.string(), network: z.string(), mac: z.string() })),
});
