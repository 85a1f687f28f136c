import type { Resource } from '../contracts/provider.js';

/** The proof of ownership, as it stands in a description. */
export const markerOf = ({ id }: Resource): string => `drover:${id}`;

/** A detail of a resource, if it was recorded as text. */
export function detail({ details }: Resource, key: string): string | undefined {
  const value = details[key];
  return typeof value === 'string' ? value : undefined;
}
