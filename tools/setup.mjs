// Installs and builds whatever is out of date. It is plain JavaScript because it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const at = (...names) => join(root, ...names);
const packages = readdirSync(at('packages')).filter((name) =>
  existsSync(at('packages', name, 'package.json')),
);

/** Standard output stays clean for `npm start -- … --json`, so messages go to standard error. */
function run(message, command) {
  console.error(message);
  const result = spawnSync(command, { cwd: root, shell: true, encoding: 'utf8', maxBuffer: 2 ** 26 });
  if (result.status === 0) return;
  console.error(`${result.stdout}${result.stderr}\n"${command}" failed.`);
  process.exit(1);
}

function isInstalled() {
  const changedAt = (path) => statSync(at(path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  // npm writes its own record of node_modules and the lock file within moments of each other, in either order.
  const isFresh = changedAt('node_modules/.package-lock.json') + 2000 > changedAt('package-lock.json');
  return isFresh && existsSync(at('node_modules/tsup'));
}

function sourceDigest() {
  const sources = packages.flatMap((name) => [
    `packages/${name}/package.json`,
    `packages/${name}/tsup.config.ts`,
    ...readdirSync(at('packages', name, 'src'), { recursive: true })
      .filter((file) => file.endsWith('.ts'))
      .map((file) => `packages/${name}/src/${file}`),
  ]);
  const hash = createHash('sha256');
  const tools = [
    'tsconfig.base.json',
    'tools/tsup-preset.ts',
    'tools/release/bundles.ts',
    'tools/release/declarations.ts',
  ];
  for (const path of [...sources.sort(), 'package-lock.json', 'LICENSE', ...tools]) {
    hash.update(path).update(readFileSync(at(path)));
  }
  return hash.digest('hex');
}

if (!isInstalled()) run('Installing dependencies…', 'npm ci --include=dev --no-audit --prefer-offline');

const [stamp, digest] = [at('node_modules/.drover-built'), sourceDigest()];
const hasOutputs = packages.every((name) =>
  ['dist/index.js', 'dist/index.d.ts', 'LICENSE'].every((file) => existsSync(at('packages', name, file))),
);
if (!hasOutputs || !existsSync(stamp) || readFileSync(stamp, 'utf8') !== digest) {
  run('Building…', 'node --import tsx tools/release/bundles.ts');
  run('Declaring types…', 'node --import tsx tools/release/declarations.ts');
  // npm packs nothing from outside a package's folder.
  for (const name of packages) copyFileSync(at('LICENSE'), at('packages', name, 'LICENSE'));
  writeFileSync(stamp, digest);
}
