import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';

/** The list's name in a release's folder. It has the format of `sha256sum`. */
export const listName = 'SHA256SUMS';

export const digestOf = (content: string | Buffer): string =>
  createHash('sha256').update(content).digest('hex');

function filesIn(root: string, folder: string): string[] {
  if (!existsSync(join(root, folder))) return [];
  return readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' })
    .map((name) => `${folder}/${name.replaceAll('\\', '/')}`)
    .filter((path) => statSync(join(root, path)).isFile() && !path.endsWith(`/${listName}`))
    .sort();
}

/** The list of all files in those folders. Paths start from `root`. */
export function checksumList(root: string, folders: string[]): string {
  const lineOf = (path: string): string => `${digestOf(readFileSync(join(root, path)))}  ${path}\n`;
  return folders.flatMap((folder) => filesIn(root, folder).map(lineOf)).join('');
}

/** Lists the frozen files that were changed, deleted or added. `listDigest` vouches for the list itself. */
export function checksumBreaks(root: string, folder: string, listDigest: string): string[] {
  const listPath = join(root, folder, listName);
  const list = existsSync(listPath) ? readFileSync(listPath, 'utf8') : '';
  if (digestOf(list) !== listDigest) return [`${folder}/${listName} is not the list that was frozen.`];
  const digests = new Map(
    [...list.matchAll(/^(\S+) {2}(.+)$/gm)].map(([, digest, path = '']) => [path, digest]),
  );
  const fixtures = [...digests.keys()].flatMap((path) => /^test\/stored\/[^/]+/.exec(path) ?? []);
  const present = [...new Set([folder, ...fixtures])].flatMap((each) => filesIn(root, each));
  return [...new Set([...digests.keys(), ...present])].flatMap((path) => {
    if (!present.includes(path)) return `${path} is missing.`;
    if (!digests.has(path)) return `${path} is no part of the release.`;
    return digestOf(readFileSync(join(root, path))) === digests.get(path) ? [] : `${path} was changed.`;
  });
}
