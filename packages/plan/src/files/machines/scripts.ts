import { basename } from 'node:path';
import type { GuestScript } from '@drover/core';
import { dataOf } from '../forklift/manifests.js';
import type { Reading } from '../reading.js';
import type { Field } from '../syntax/field.js';
import { later, oneOf, type Rule, readFields, text } from '../values.js';

const rules = {
  name: text,
  path: later,
  content: text,
  family: oneOf('linux', 'windows'),
  when: oneOf('morph', 'first-boot'),
};

/** A path, or a mapping with a `path` or a `content`. */
export const script: Rule<GuestScript> = (field, reading) => {
  const given = readFields(field.text ? field.with({ path: field }) : field, reading, rules);
  if (!given.path === !given.content)
    return reading.error(field, 'A script needs either a path or a content.');
  const file = given.path && reading.follow(given.path);
  const name = given.name ?? (file ? basename(file.path) : `script-${field.origin.line}`);
  const family = given.family ?? (/\.ps1$/i.test(file?.path ?? name) ? 'windows' : 'linux');
  const when = given.when ?? (family === 'linux' ? 'morph' : 'first-boot');
  if (/\.(bat|cmd)$/i.test(file?.path ?? name) || (family === 'windows' && when === 'morph'))
    return reading.error(field, 'A script for Windows must be PowerShell, and run at first-boot.');
  const content = given.content ?? file?.text;
  return content === undefined ? undefined : { name, content, family, when };
};

/** The scripts of a Plan's `customizationScripts`, in the order of their numbers. */
export function scriptsInConfigMap(manifest: Field, reading: Reading): GuestScript[] {
  const entries = [...dataOf(manifest, reading)].sort(([one], [other]) =>
    one.localeCompare(other, 'en', { numeric: true }),
  );
  return entries.flatMap(([name, field]): GuestScript[] => {
    const content = text(field, reading) ?? '';
    if (/^\d+_win_firstboot.*\.ps1$/i.test(name))
      return [{ name, content, family: 'windows', when: 'first-boot' }];
    if (/^\d+_linux_run.*\.sh$/i.test(name)) return [{ name, content, family: 'linux', when: 'morph' }];
    if (/^\d+_linux_firstboot.*\.sh$/i.test(name))
      return [{ name, content, family: 'linux', when: 'first-boot' }];
    reading.ignore(
      field,
      'a script is named like 01_linux_run_a.sh, 02_linux_firstboot_b.sh or 03_win_firstboot_c.ps1',
    );
    return [];
  });
}
