// Installs and builds whatever is out of date. It is plain JavaScript because it runs before anything is installed.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const packages = readdirSync(join(root, 'packages'));

function digest(paths) {
  const hash = createHash('sha256');
  for (const path of paths.sort()) hash.update(path).update(readFileSync(join(root, path)));
  return hash.digest('hex');
}

/** Standard output stays clean for `npm start -- … --json`, so messages go to standard error. */
function ensure(stampName, inputs, outputs, message, command) {
  const stamp = join(root, 'node_modules', stampName);
  const wanted = digest(inputs);
  const isCurrent = existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted;
  if (isCurrent && outputs.every((path) => existsSync(join(root, path)))) return;
  console.error(message);
  const env = { ...process.env, NX_TUI: 'false' };
  const result = spawnSync(command, { cwd: root, env, shell: true, encoding: 'utf8', maxBuffer: 2 ** 26 });
  if (result.status !== 0) {
    console.error(`${result.stdout}${result.stderr}\n"${command}" failed.`);
    process.exit(1);
  }
  writeFileSync(stamp, wanted);
}

const sources = packages.flatMap((name) => [
  `packages/${name}/package.json`,
  `packages/${name}/tsup.config.ts`,
  ...readdirSync(join(root, 'packages', name, 'src'), { recursive: true })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => `packages/${name}/src/${file}`),
]);

ensure(
  '.drover-installed',
  ['package-lock.json'],
  [],
  'Installing dependencies…',
  'npm ci --include=dev --no-audit',
);
ensure(
  '.drover-built',
  [...sources, 'package-lock.json', 'tsconfig.base.json', 'tools/tsup-preset.ts'],
  packages.map((name) => `packages/${name}/dist/index.js`),
  'Building…',
  'npx --no -- nx run-many --target=build',
);
