import { DroverError, type JsonObject } from '@drover/core';
import { z } from 'zod';
import { type Profile, profileSchema } from '../plan/profile.js';
import type { Place } from '../resources/kinds.js';

export type VolumeKind = 'volume' | 'boot-volume';

/** The `details` of a volume or a snapshot. */
export type Notes = {
  kind: VolumeKind;
  place: Place;
  /** Whether the id is that of a backup of such a volume. */
  isBackup: boolean;
  /** The blank image that a boot volume stems from. */
  image: { id: string; profile: Profile } | null;
  /** Set on a deployment's volume: the profile that its guest is adapted to, and the id of its resource. */
  clone: { profile: Profile; resourceId: string } | null;
};

const notesSchema: z.ZodType<Notes> = z.object({
  kind: z.enum(['volume', 'boot-volume']),
  place: z.object({ compartmentId: z.string(), availabilityDomain: z.string() }),
  isBackup: z.boolean(),
  image: z.object({ id: z.string(), profile: profileSchema }).nullable(),
  clone: z.object({ profile: profileSchema, resourceId: z.string() }).nullable(),
});

export function notesOf({ id, details }: { id: string; details: JsonObject }): Notes {
  const { data } = notesSchema.safeParse(details);
  if (data) return data;
  throw new DroverError(
    'INVALID_STATE',
    `What is stored about ${id} is not from this provider. Remove the replica, and sync again.`,
  );
}
