import type { ProviderFactory } from '@drover/core';
import type { Reading } from '../reading.js';
import type { Field } from '../syntax/field.js';
import { parseIni } from '../syntax/ini.js';
import { nameIn } from './schemas.js';

export type Documents = Record<'connection' | 'options', Field>;

const coriolisNames = new Map([
  ['oci-classic', 'opc'],
  ['vsphere', 'vmware_vsphere'],
]);

function sectionName(provider: string): string {
  const name = provider
    .trim()
    .toLowerCase()
    .replace(/^@.*\//, '');
  return `${coriolisNames.get(name) ?? name.replaceAll('-', '_')}_migration_provider`;
}

/** As in OpenStack's services, `$key` and `${key}` stand for another key's value, and `$$` for a dollar sign. */
function substituted(field: Field, section: Field, conf: Field): Field {
  const text = field.text?.replace(/\$(?:\$|(\w+)|\{(\w+)\})/g, (match, bare?: string, braced?: string) => {
    const key = bare ?? braced;
    return key === undefined ? '$' : (section.get(key).text ?? conf.get('default', key).text ?? match);
  });
  return field.holding(text);
}

/** The provider, in the role that it is read for and in the other. */
export interface Roles {
  provider: string;
  factory: ProviderFactory<unknown>;
  other: ProviderFactory<unknown> | undefined;
}

/** Puts the provider's section of the `coriolis.conf` that `path` names under an endpoint's documents. */
export function withDefaults(
  given: Documents,
  path: Field,
  { provider, factory, other }: Roles,
  reading: Reading,
): Documents | undefined {
  const file = reading.follow(path);
  const [conf] = (file && reading.accept(parseIni(file.text, file.path))) ?? [];
  if (!conf) return undefined;
  const section = conf.get(sectionName(provider));
  // Coriolis has no provider for files.
  if (!section.isMapping && !/^(ova|qemu)_/.test(section.key))
    reading.warn(
      conf,
      'no-defaults',
      `There is no section [${section.key}], so ${provider} gets no defaults.`,
    );
  const documents = { ...given };
  for (const [key, field] of section.entries.filter(([, each]) => each.isSet)) {
    const part = (['options', 'connection'] as const).find((each) => nameIn(factory[each], key));
    if (!part) {
      if (!other || !nameIn(other.options, key)) reading.ignore(field, `${provider} has no such option`);
      continue;
    }
    const name = nameIn(factory[part], key);
    if (given[part].entries.some(([own, { isSet }]) => isSet && nameIn(factory[part], own) === name))
      continue;
    if (/\s[#;]/.test(field.text ?? ''))
      reading.warn(
        field,
        'comment-in-value',
        `What looks like a comment is part of ${key}. Give it its own line.`,
      );
    documents[part] = documents[part].with({ [key]: substituted(field, section, conf) });
  }
  return documents;
}
