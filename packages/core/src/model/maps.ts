import { z } from 'zod';

/** Chooses storage for each disk. A disk mapping wins over a backend mapping, and that over the default. */
export interface StorageMap {
  default?: string;
  backend_mappings?: { source: string; destination: string }[];
  disk_mappings?: { disk_id: string; destination: string }[];
}

/** The maps that every target's options hold. */
export interface Maps {
  /** From source network to target network. The key `*` is the default; `null` leaves the NIC out. */
  network_map?: Record<string, string | null>;
  storage_mappings?: StorageMap;
}

const destination = z.string().min(1);

/** The schemas of {@link Maps}, to spread into a target's options schema. */
export const mapsShape: { [K in keyof Maps]-?: z.ZodOptional<z.ZodType<NonNullable<Maps[K]>>> } = {
  network_map: z
    .record(z.string(), destination.nullable())
    .optional()
    .describe('From source network to target network. "*" is the default; null leaves the NIC out.'),
  storage_mappings: z
    .strictObject({
      default: destination.optional(),
      backend_mappings: z.array(z.strictObject({ source: z.string(), destination })).optional(),
      disk_mappings: z.array(z.strictObject({ disk_id: z.string(), destination })).optional(),
    })
    .optional()
    .describe('Storage for each disk: by disk id, else by source backend, else the default.'),
};
