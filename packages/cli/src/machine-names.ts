import type { ImportProvider } from '@drover/core';

/** A machine of a source. */
export interface Named {
  id: string;
  name: string;
}

/** A target may cut a long name short, and the number with it. */
function numbered(name: string, number: number, keyOf: (name: string) => string): string {
  const characters = [...name];
  const spelt = (suffix: number): string => `${characters.join('')}-${suffix}`;
  const losesNumber = (): boolean =>
    [number - 1, number + 1].some((other) => keyOf(spelt(other)) === keyOf(spelt(number)));
  while (characters.length > 1 && losesNumber()) characters.pop();
  return spelt(number);
}

/**
 * Gives each machine, by id, a name that no other has once the target has applied its rules, in any letter case. The
 * order of `vms` does not matter.
 *
 * @param given By id, the names that earlier runs gave. They are kept.
 */
export function distinctNames(
  vms: Named[],
  target: Pick<ImportProvider, 'machineName'>,
  given: ReadonlyMap<string, string> = new Map(),
): Map<string, string> {
  const onTarget = (name: string): string => target.machineName?.(name) ?? name;
  // Some platforms and filesystems ignore letter case, and how an accent is encoded.
  const keyOf = (name: string): string => onTarget(name).normalize().toLowerCase();
  const names = new Map<string, string>();
  const taken = new Set<string>();
  const claim = (id: string, name: string): void => {
    if (names.has(id) || taken.has(keyOf(name))) return;
    names.set(id, name);
    taken.add(keyOf(name));
  };
  const sorted = vms.toSorted((one, other) => (one.id < other.id ? -1 : 1));
  for (const [id, name] of given) claim(id, name);
  for (const { id, name } of sorted) if (onTarget(name) === name) claim(id, name);
  for (const { id, name } of sorted) claim(id, name);
  for (const { id, name } of sorted)
    for (let number = 2; !names.has(id) && number <= taken.size + 2; number++)
      claim(id, numbered(name, number, keyOf));
  return names;
}
