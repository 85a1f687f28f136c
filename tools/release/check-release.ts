// Holds the built packages to the frozen release. It writes nothing in the repository, and needs no git history.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checksumBreaks } from './compatibility/checksums.js';
import { specifierOf, withSurface } from './compatibility/read-surface.js';
import { surfaceBreaks } from './compatibility/surface.js';
import { createTypeCheck } from './compatibility/types.js';
import { heldRelease } from './held-release.js';
import { entriesOf } from './manifest.js';
import { findPackages, repository } from './packages.js';

const folder = `releases/${heldRelease.name}`;
const title = `release ${heldRelease.name} (${heldRelease.commit})`;

function fail(breaks: string[], advice: string): void {
  console.error(`${breaks.map((each) => `- ${each}\n`).join('')}${advice}`);
  process.exitCode = 1;
}

async function compare(): Promise<void> {
  const surface = JSON.parse(readFileSync(join(repository, folder, 'surface.json'), 'utf8'));
  // An entry point that has gone is missed in the surface.
  const entries = findPackages()
    .flatMap((each) =>
      entriesOf(each.manifest).map((entry) => ({
        name: specifierOf(each.manifest.name, entry),
        released: join(repository, folder, 'types', each.id, `${entry}.d.ts`),
        current: join(each.folder, 'dist', `${entry}.d.ts`),
      })),
    )
    .filter(({ name }) => Object.hasOwn(surface, name));
  const moved = entries.filter(({ released }) => !existsSync(released));
  const breaks = [
    ...moved.map(({ name }) => `${name} has moved to another folder, so its types cannot be compared.`),
    ...(await withSurface(repository, (current) => surfaceBreaks(surface, current))),
    ...createTypeCheck(entries, ['node'])(),
  ];
  if (breaks.length > 0) fail(breaks, `These break ${title}. Keep what it has, and add beside that.`);
  else console.log(`${entries.length} entry points, the command and all options keep to ${title}.`);
}

const altered = checksumBreaks(repository, folder, heldRelease.checksumsDigest);
if (altered.length > 0) fail(altered, `The files of ${title} are frozen. Restore them from git.`);
else await compare();
