import { z } from 'zod';
import { toDroverError } from '../errors.js';

/** A finding about a machine or an endpoint. An `error` stops a sync before any byte moves. */
export interface Concern {
  severity: 'error' | 'warning' | 'info';
  /** Stable and in kebab case, such as `missing-disk-file`. */
  code: string;
  /** Names the cause and the fix. */
  message: string;
}

/** Validates a {@link Concern}. */
export const concernSchema: z.ZodType<Concern> = z.object({
  severity: z.enum(['error', 'warning', 'info']),
  code: z.string(),
  message: z.string(),
});

/** The concern that stands for a failed call. Its code is the error's, in kebab case. */
export function concernOf(error: unknown): Concern {
  const { code, message } = toDroverError(error);
  return { severity: 'error', code: code.toLowerCase().replaceAll('_', '-'), message };
}
