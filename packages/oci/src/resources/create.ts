import type { JsonObject, ProviderContext, Resource } from '@drover/core';
import type { Api } from '../api/cloud.js';
import { type KindName, kinds, type Place, type Thing } from './kinds.js';
import { type Goal, reach } from './states.js';

/** The free-form tag that holds a resource's id, and after a space any mark of core's. */
export const ownerTag = 'drover-id';

/** What marks a thing as ours. Backups and restored volumes inherit tags, so the name has the id as well. */
export interface Marks {
  displayName: string;
  freeformTags: Record<string, string>;
}

export const marksOf = ({ id }: Resource, label: string): Marks => ({
  displayName: `${[...label].slice(0, 100).join('')} ${id}`,
  freeformTags: { [ownerTag]: id },
});

export const isOurs = ({ displayName, freeformTags }: Thing, { id }: Resource): boolean =>
  freeformTags?.[ownerTag]?.split(' ')[0] === id || (displayName?.endsWith(` ${id}`) ?? false);

export interface Creation<T> extends Partial<Pick<Goal<T>, 'state' | 'fix' | 'copiesData'>> {
  kind: KindName;
  /** The start of its name. */
  label: string;
  place: Place & JsonObject;
  make(marks: Marks, opcRetryToken: string): Promise<{ thing: T; workRequestId?: string | undefined }>;
}

/** Journals a thing, makes it, and waits for its `state`, if it is given one. */
export async function create<T extends Thing>(
  api: Api,
  { kind, label, place, make, state, ...wait }: Creation<T>,
  { resources }: ProviderContext,
): Promise<{ thing: T; resource: Resource }> {
  const intent = await resources.track(kind, place);
  const { thing, workRequestId } = await make(marksOf(intent, label), intent.id);
  await resources.update(intent, { ocid: thing.id, madeAt: new Date().toISOString() });
  const resource = { ...intent, details: { ...place, ocid: thing.id } };
  const { noun, get } = kinds[kind];
  // A kind's reads and its creation give the same model.
  const look = (): Promise<T> => get(api, thing.id) as Promise<T>;
  return {
    resource,
    thing: state ? await reach(api, thing, { ...wait, noun, state, look, workRequestId }) : thing,
  };
}
