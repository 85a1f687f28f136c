import { DroverError } from '@drover/core';

/** As large as any of the formats' own platforms allow. */
export const maxDiskBytes: number = 64 * 2 ** 40;

export function corrupt(name: string, what: string, cause?: unknown): DroverError {
  return new DroverError('CORRUPT_DATA', `${name} is damaged: ${what}. Export or copy it again.`, { cause });
}

export function truncated(name: string, what: string): DroverError {
  return new DroverError(
    'CORRUPT_DATA',
    `${name} is truncated or damaged: ${what} lies past its end. Export or copy it again.`,
  );
}

export function unsupported(name: string, feature: string, fix: string): DroverError {
  return new DroverError('UNSUPPORTED', `${name} ${feature}, which is not supported. ${fix}`);
}

export function checkDiskSize(name: string, sizeBytes: number): number {
  if (sizeBytes <= maxDiskBytes) return sizeBytes;
  throw new DroverError(
    'UNSUPPORTED',
    `${name} claims ${sizeBytes} bytes, and the limit is 64 TiB. It may be damaged.`,
  );
}

export function isPowerOfTwo(value: number, min: number, max: number): boolean {
  return value >= min && value <= max && Number.isInteger(Math.log2(value));
}
