import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { DroverError } from '@drover/core';
import { pemOrPath } from '@drover/core/http';
import { decodeText, findNamed, systemErrorCode, toDroverError } from '@drover/core/toolkit';
import type { OciConnection } from './schema.js';

function readText(path: string): string {
  try {
    return decodeText(readFileSync(path), path);
  } catch (error) {
    if (systemErrorCode(error) !== 'ENOENT') throw toDroverError(error, `Reading ${path}`);
    throw new DroverError(
      'NOT_FOUND',
      `There is no OCI config file at ${path}. Name one in config_file, or give region, tenancy, user and private_key_data.`,
    );
  }
}

function sectionsOf(text: string, path: string): Map<string, Map<string, string>> {
  const sections = new Map<string, Map<string, string>>();
  let section: Map<string, string> | undefined;
  for (const [index, line] of text.split('\n').entries()) {
    if (/^\s*([#;]|$)/.test(line)) continue;
    const heading = /^\s*\[(.+)\]\s*$/.exec(line)?.[1]?.trim();
    const [, key, value = ''] = /^\s*(\w[\w-]*)\s*[=:](.*)$/.exec(line) ?? [];
    if (heading) {
      section = sections.get(heading) ?? new Map();
      sections.set(heading, section);
    } else if (section && key) section.set(key.toLowerCase(), value.trim());
    // The line is not quoted, since it may be a passphrase.
    else
      throw new DroverError(
        'INVALID_INPUT',
        `Line ${index + 1} of ${path} is neither a [PROFILE] nor a key=value under one. Correct it.`,
      );
  }
  return sections;
}

/** Reads one profile, over `DEFAULT`. The SDK's own reader takes no byte-order mark, and prints. */
export function readProfile(path: string, profile: string): OciConnection {
  const sections = sectionsOf(readText(path), path);
  const profiles = [...sections].map(([name, keys]) => ({ id: name, name, keys }));
  const named = (wanted: string): Map<string, string> | undefined =>
    sections.get(wanted) ?? profiles.find(({ name }) => name.toLowerCase() === wanted.toLowerCase())?.keys;
  const keys = named(profile) ?? findNamed(profiles, profile, { noun: 'profile', where: path }).keys;
  const inherited = new Map(named('DEFAULT'));
  // These belong to the default's key, and not to the profile's own.
  if (keys.get('key_file')) for (const key of ['fingerprint', 'security_token_file']) inherited.delete(key);
  const value = (key: string): string | undefined => keys.get(key) || inherited.get(key) || undefined;
  const file = (key: string): string | undefined => {
    // The console's snippet has a "# TODO" after the path.
    const given = value(key)?.replace(/\s+#.*/, '');
    return given && pemOrPath(given, dirname(path));
  };
  return {
    region: value('region'),
    tenancy: value('tenancy'),
    user: value('user'),
    fingerprint: value('fingerprint'),
    private_key_passphrase: value('pass_phrase'),
    key_file: file('key_file'),
    security_token_file: file('security_token_file'),
  };
}
