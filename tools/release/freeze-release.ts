// Usage: freeze-release.ts NAME [CHECKOUT]. Writes releases/NAME from a built checkout, by default this one.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { checksumList, digestOf, listName } from './compatibility/checksums.js';
import { withSurface } from './compatibility/read-surface.js';
import { frozenText } from './compatibility/surface.js';
import { findPackages, repository } from './packages.js';

/** The copies import each other, and so never see today's packages. */
function copyDeclarations(checkout: string, destination: string): void {
  for (const { id, folder } of findPackages(checkout)) {
    mkdirSync(join(destination, id), { recursive: true });
    for (const name of readdirSync(join(folder, 'dist')).filter((each) => each.endsWith('.d.ts'))) {
      const text = readFileSync(join(folder, 'dist', name), 'utf8').replace(
        /(?<=\b(?:from |import\(|import ))(['"])@drover\/([\w-]+)(?:\/([\w-]+))?\1/g,
        (_, _quote, other, entry = 'index') => `'../${other}/${entry}.js'`,
      );
      writeFileSync(join(destination, id, name), text);
    }
  }
}

async function freeze(name: string, checkout: string): Promise<void> {
  const folder = `releases/${name}`;
  if (!/^\d+\.\d+$/.test(name)) throw new Error('Name the release, such as 1.1.');
  if (existsSync(join(repository, folder))) throw new Error(`${folder} exists, and is never written again.`);
  const fixtures = readdirSync(join(repository, 'test/stored')).map((each) => `test/stored/${each}`);
  if (!fixtures.includes(`test/stored/${name}`))
    throw new Error(`Store its state first: npx tsx test/support/make-stored-state.ts ${name}`);

  const surface = await withSurface(checkout, frozenText);
  copyDeclarations(checkout, join(repository, folder, 'types'));
  writeFileSync(join(repository, folder, 'surface.json'), surface);
  const list = checksumList(repository, [folder, ...fixtures]);
  writeFileSync(join(repository, folder, listName), list);
  console.log(`In tools/release/held-release.ts, name ${name}, its commit and the digest ${digestOf(list)}.`);
}

const [name = '', checkout = repository] = parseArgs({ allowPositionals: true }).positionals;
await freeze(name, resolve(checkout)).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
