import { createHmac } from 'node:crypto';

/** What a `known_hosts` file says of one host. Keys are in SSH's wire format. */
export interface KnownKeys {
  trusted: Buffer[];
  revoked: Buffer[];
}

/** Matches `*` and `?` in linear space and without a regular expression, which a long pattern could stall. */
function matchesPattern(pattern: string, name: string): boolean {
  let [at, position, star, resumeAt] = [0, 0, -1, 0];
  while (position < name.length) {
    if (pattern[at] === '*') [star, resumeAt] = [at++, position];
    else if (pattern[at] === '?' || pattern[at] === name[position]) [at, position] = [at + 1, position + 1];
    else if (star >= 0) [at, position] = [star + 1, ++resumeAt];
    else return false;
  }
  return /^\**$/.test(pattern.slice(at));
}

function matchesHosts(hosts: string, name: string): boolean {
  const [, salt, hash] = /^\|1\|([^|]+)\|(.+)$/.exec(hosts) ?? [];
  if (salt) return createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === hash;
  const matching = hosts
    .toLowerCase()
    .split(',')
    .filter((pattern) => matchesPattern(pattern.replace(/^!/, ''), name));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith('!'));
}

/** @param name `HOST`, or `[HOST]:PORT` for another port than 22. */
export function findKnownKeys(text: string, name: string): KnownKeys {
  const found: KnownKeys = { trusted: [], revoked: [] };
  for (const line of text.split('\n')) {
    const [, marker, hosts = '', key] = /^\s*(@\S+\s+)?([^#@\s]\S*)\s+\S+\s+(\S+)/.exec(line) ?? [];
    if (!key || !matchesHosts(hosts, name.toLowerCase())) continue;
    if (marker === undefined) found.trusted.push(Buffer.from(key, 'base64'));
    else if (marker.trim() === '@revoked') found.revoked.push(Buffer.from(key, 'base64'));
  }
  return found;
}
