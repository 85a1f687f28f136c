import { element, type XmlElement, type XmlLines } from '@drover/core/xml';

/** A request body. `id` is an attribute, an array repeats its element, and what is `undefined` is left out. */
export type Body = { [name: string]: Body | Body[] | string | number | boolean | undefined };

export function toXml(name: string, { id, ...fields }: Body): XmlLines {
  const children = Object.entries(fields).flatMap(([key, values]) =>
    [values ?? []]
      .flat()
      .map((value) => (typeof value === 'object' ? toXml(key, value) : element(key, {}, String(value)))),
  );
  return element(name, typeof id === 'string' ? { id } : {}, children);
}

/** The id of a thing, or of the one that it links to at `path`. Empty if there is none. */
export const idOf = (thing: XmlElement | undefined, path?: string): string =>
  (path ? thing?.at(path) : thing)?.attribute('id') ?? '';

export const isSet = (thing: XmlElement | undefined, path: string): boolean => thing?.text(path) === 'true';

export const numberAt = (thing: XmlElement | undefined, path: string): number =>
  Number(thing?.text(path) ?? 0);

/** Whether the version at `path` is `wanted` or later. */
export function isAtLeast(thing: XmlElement | undefined, path: string, ...wanted: number[]): boolean {
  const parts = ['major', 'minor', 'build'].map((part) => numberAt(thing, `${path}.${part}`));
  return (wanted.map((number, index) => (parts[index] ?? 0) - number).find(Boolean) ?? 0) >= 0;
}

/** A thing that options may name. */
export interface Named {
  id: string;
  name: string;
  xml: XmlElement;
}

export const named = (xml: XmlElement): Named => ({ id: idOf(xml), name: xml.text('name') ?? '', xml });
