/**
 * Core's mark on a volume or an instance. It shares our one tag, since OCI allows ten and `instance_tags` may take nine.
 * Copies inherit tags, so the end of the OCID follows it.
 */
import { ownerTag } from './create.js';
import type { Thing } from './kinds.js';

const endOf = (ocid: string): string => ocid.slice(-16);

/** Empty if it has none of its own. */
export function markOf({ id, freeformTags }: Thing): string {
  const [, mark = '', holder] = freeformTags?.[ownerTag]?.split(' ') ?? [];
  return holder === endOf(id) ? mark : '';
}

/** All its tags, with the mark: an update replaces them as a whole. */
export function withMark(
  { id, freeformTags }: Thing,
  mark: string,
): { freeformTags: Record<string, string> } {
  const [owner = 'none'] = freeformTags?.[ownerTag]?.split(' ') ?? [];
  return { freeformTags: { ...freeformTags, [ownerTag]: `${owner} ${mark} ${endOf(id)}` } };
}
