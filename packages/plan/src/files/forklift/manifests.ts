import { didYouMean } from '@drover/core/toolkit';
import type { Reading } from '../reading.js';
import { withSecrets } from '../secrets.js';
import type { Field } from '../syntax/field.js';
import { later, type Rule, readFields, text } from '../values.js';

const forkliftKinds = ['Plan', 'NetworkMap', 'StorageMap', 'Hook', 'Provider', 'Migration'] as const;
const coreKinds = ['Secret', 'ConfigMap'] as const;
export type Kind = (typeof forkliftKinds)[number] | (typeof coreKinds)[number];

/** The kind of a manifest that we read. Other projects have kinds with the same names, in other groups. */
export function kindOf(manifest: Field): Kind | undefined {
  const version = manifest.get('apiVersion').text?.toLowerCase();
  const kinds = [
    ...(!version || version.startsWith('forklift.') ? forkliftKinds : []),
    ...(!version || version === 'v1' ? coreKinds : []),
  ];
  return kinds.find((kind) => kind.toLowerCase() === manifest.get('kind').text?.toLowerCase());
}

export const nameOf = (manifest: Field): string | undefined => manifest.get('metadata', 'name').text;
export const namespaceOf = (manifest: Field): string | undefined =>
  manifest.get('metadata', 'namespace').text;

/** A reference to a manifest. */
export interface Reference {
  at: Field;
  name: string;
  namespace?: string | undefined;
}

export const referenceRules = {
  name: text,
  namespace: text,
  // What a cluster adds to a reference says nothing more about which manifest is meant.
  kind: later,
  apiVersion: later,
  uid: later,
  resourceVersion: later,
  fieldPath: later,
};

/** A name alone will do. Tools write a reference that is unset with an empty name. */
export const reference: Rule<Reference> = (at, reading) => {
  const { name, namespace } = at.text
    ? { name: at.text, namespace: undefined }
    : readFields(at, reading, referenceRules);
  if (name) return { at, name, namespace };
  return namespace && !at.has('name') ? reading.error(at, `${at.key} needs a name.`) : undefined;
};

/** Whether a reference may mean a manifest. A namespace counts only where both have one. */
export function refersTo({ name, namespace }: Omit<Reference, 'at'>, manifest: Field): boolean {
  return name === nameOf(manifest) && (!namespace || (namespaceOf(manifest) ?? namespace) === namespace);
}

/** Gives the text of base64, or nothing if it is not base64 of UTF-8. */
export function fromBase64(encoded: string): string | undefined {
  const compact = encoded.replace(/\s/g, '');
  const bytes = Buffer.from(compact, 'base64');
  const isBase64 = bytes.toString('base64').replaceAll('=', '') === compact.replaceAll('=', '');
  return isBase64 && bytes.equals(Buffer.from(bytes.toString())) ? bytes.toString() : undefined;
}

const envelope = { apiVersion: later, kind: later, metadata: later };
const coreRules = { ...envelope, data: later, immutable: later };
const rulesByKind: Partial<Record<Kind, Record<string, Rule<Field>>>> = {
  Secret: { ...coreRules, stringData: later, type: later },
  ConfigMap: { ...coreRules, binaryData: later },
};

/** The manifests among a plan's files. */
export class Manifests {
  /** What a reference with no namespace prefers: the Plan's. */
  namespace: string | undefined;
  private readonly byName = new Map<string, Field[]>();
  private readonly used = new Set<Field>();

  constructor(
    readonly all: readonly Field[],
    private readonly reading: Reading,
  ) {
    for (const manifest of all) {
      const key = `${kindOf(manifest)}/${nameOf(manifest)}`;
      this.byName.set(key, [...(this.byName.get(key) ?? []), manifest]);
    }
  }

  ofKind(kind: Kind): Field[] {
    return this.all.filter((manifest) => kindOf(manifest) === kind);
  }

  get unused(): Field[] {
    return this.all.filter((manifest) => !this.used.has(manifest));
  }

  /** Notes that a manifest is acted on, and checks its top level, where a slip of indentation puts a field. */
  use(manifest: Field): Field {
    if (this.used.has(manifest)) return manifest;
    this.used.add(manifest);
    const rules = rulesByKind[kindOf(manifest) ?? 'Plan'] ?? { ...envelope, spec: later, status: later };
    readFields(manifest, this.reading, rules);
    return manifest;
  }

  find(kind: Kind, wanted: Reference): Field | undefined {
    const fitting = (this.byName.get(`${kind}/${wanted.name}`) ?? []).filter((each) =>
      refersTo(wanted, each),
    );
    const exact = fitting.filter((each) => namespaceOf(each) === (wanted.namespace ?? this.namespace));
    const [first, second] = exact.length > 0 ? exact : fitting;
    if (first && second) {
      const places = [first, second].map(({ origin }) => `${origin.file}:${origin.line}`).join(' and ');
      const message = `There are several of the ${kind} "${wanted.name}", at ${places}. Keep one, or give a namespace.`;
      this.reading.error(wanted.at, message, 'ambiguous-manifest');
    }
    return first && this.use(first);
  }

  /** Like {@link find}, and it is an error if there is none. */
  require(kind: Kind, wanted: Reference): Field | undefined {
    const found = this.find(kind, wanted);
    if (found) return found;
    const { at, name, namespace } = wanted;
    const [elsewhere] = this.byName.get(`${kind}/${name}`) ?? [];
    const hint = elsewhere
      ? ` One of that name is in the namespace "${namespaceOf(elsewhere)}".`
      : didYouMean(
          name,
          this.ofKind(kind).flatMap((each) => nameOf(each) ?? []),
        ) || ' Add its manifest.';
    const full = namespace ? `${namespace}/${name}` : name;
    return this.reading.error(at, `The files hold no ${kind} "${full}".${hint}`, 'missing-manifest');
  }
}

/** The values of a Secret or a ConfigMap, as text. */
export function dataOf(manifest: Field, reading: Reading): Map<string, Field> {
  const [encoded, plain] = kindOf(manifest) === 'Secret' ? ['data', 'stringData'] : ['binaryData', 'data'];
  const values = new Map<string, Field>();
  for (const [key, field] of manifest.get(encoded).entries.filter(([, each]) => each.isSet)) {
    const decoded = field.text === undefined ? undefined : fromBase64(field.text);
    if (decoded !== undefined) values.set(key, field.holding(decoded));
    else reading.error(field, `${key} must be base64 of UTF-8 text. Plain text belongs under ${plain}.`);
  }
  for (const [key, field] of withSecrets(manifest.get(plain), reading).entries)
    if (field.isSet) values.set(key, field.text === undefined ? field : field.holding(field.text));
  return values;
}
