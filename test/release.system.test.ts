// What users get: the tarballs, in folders that can reach nothing of the checkout.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startSimulator } from '../examples/plugin/test/simulator.js';
import { findPackages, pack } from '../tools/release/packages.js';
import { ova } from '../tools/samples/ova.js';
import { contentOf, expectSame, readImage, sampleDisk } from './support/disks.js';
import { MiB, repository, scratch } from './support/files.js';
import { expectMigration, install, npx, runIn } from './support/outside.js';
import { inLab } from './support/rotation.js';

const root = mkdtempSync(join(tmpdir(), 'drover-release-'));
const app = join(root, 'app');
const disk = sampleDisk(2 * MiB);
const ours = (...path) => readFileSync(join(repository, ...path), 'utf8');
const { devDependencies } = JSON.parse(ours('package.json'));
const compiler = ['typescript', '@types/node'].map((name) => `${name}@${devDependencies[name]}`);
const strictly = ['--strict', '--exactOptionalPropertyTypes', '--target', 'es2023', '--types', 'node'];
const entryPoints = findPackages().flatMap(({ manifest: { name, exports } }) =>
  Object.keys(exports).flatMap((path) => (path === './package.json' ? [] : name + path.slice(1))),
);
let tarballs: Map<string, string>;

/** Without install scripts, which shows that nothing needs a compiler or a download of its own. */
const installTarballs = (cwd, ids, ...more) =>
  install(cwd, '--ignore-scripts', ...ids.map((id) => tarballs.get(`@drover/${id}`)), ...more);

beforeAll(async () => {
  tarballs = pack(root);
  mkdirSync(app);
  writeFileSync(join(app, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(app, 'web01.ova'), ova('web01', [disk]));
  await installTarballs(
    app,
    findPackages().map(({ id }) => id),
    '--engine-strict',
    ...compiler,
  );
});
afterAll(() => rmSync(root, { recursive: true, force: true }));

test('a strict program compiles against every entry point, and moves a machine', async () => {
  writeFileSync(
    join(app, 'everything.ts'),
    entryPoints.map((name, index) => `export * as entry${index} from '${name}';`).join('\n'),
  );
  writeFileSync(
    join(app, 'move.ts'),
    `import { createReplica, fileStore } from '@drover/core';
    import { ovaSource } from '@drover/ova';
    import { qemuTarget } from '@drover/qemu';

    const replica = createReplica({
      source: ovaSource({ connection: { path: 'web01.ova' } }),
      target: qemuTarget({ connection: { path: 'by-program' } }),
      vm: 'web01',
      store: fileStore('state'),
    });
    await replica.sync();
    console.log((await replica.verify()).identical);
    await replica.deploy({ morph: false, start: false });

    // @ts-expect-error: the types are real ones, and have not decayed to "any".
    export const misspelt = () => ovaSource({ connection: { pth: '' } });`,
  );
  await npx(app, 'tsc', ...strictly, '--module', 'nodenext', 'everything.ts', 'move.ts');
  expect(await runIn(app, process.execPath, 'move.js')).toBe('true\n');
  expectSame(await readImage(join(app, 'by-program/web01/disk0.qcow2')), disk);
});

test('the command moves a machine', () => expectMigration(app, 'web01.ova', 'by-command', disk));

test('require loads every entry point, and gives what import gives', async () => {
  writeFileSync(
    join(app, 'load.cjs'),
    `const required = process.argv.slice(2).map((name) => [name, Object.entries(require(name))]);
    (async () => {
      for (const [name, entries] of required) {
        const imported = await import(name);
        if (entries.length > 0 && entries.every(([key, value]) => imported[key] === value)) console.log(name);
      }
    })();`,
  );
  const loaded = await runIn(app, process.execPath, 'load.cjs', ...entryPoints);
  expect(loaded.trim().split('\n')).toEqual(entryPoints);
});

test("the example tool needs one provider's packages, and no vendor's SDK", inLab, async () => {
  const at = scratch({
    'package.json': '{ "type": "module" }',
    'tool.ts': ours('examples/tool/export-disks.ts'),
    'web01.ova': ova('web01', [disk]),
  });
  await installTarballs(at(), ['core', 'formats', 'ova'], ...compiler);
  expect(readdirSync(at('node_modules')).filter((name) => /azure|kube|oci|ssh/.test(name))).toEqual([]);
  await npx(at(), 'tsc', ...strictly, '--module', 'nodenext', 'tool.ts');
  await runIn(at(), process.execPath, 'tool.js', 'web01.ova', 'out');
  expectSame(readFileSync(at('out/web01-0.raw')), disk);
});

test('a plugin that has only the tarballs conforms, and the command takes it by its name', async () => {
  const at = scratch();
  cpSync(join(repository, 'examples/plugin'), at(), {
    recursive: true,
    filter: (path) => !['node_modules', 'dist'].includes(basename(path)),
  });
  await installTarballs(at(), ['core', 'testkit'], '--no-save');
  const [report] = await Promise.all([
    runIn(at(), 'npm', 'test', '--', '--reporter=verbose'),
    runIn(at(), 'npm', 'run', 'build'),
  ]);
  for (const role of ['source', 'target']) expect(report).toMatch(RegExp(`✓.*${role} conforms.*a crash`));

  const tarball = await runIn(at(), 'npm', 'pack', '--silent', `--pack-destination=${root}`);
  await install(app, '--ignore-scripts', join(root, tarball.trim()));
  writeFileSync(join(app, 'readme.ts'), /^```ts\n(.*?)^```/ms.exec(ours('examples/plugin/README.md'))[1]);
  await npx(app, 'tsc', ...strictly, '--module', 'nodenext', '--noEmit', 'readme.ts');

  const { platform, connection, close } = await startSimulator();
  onTestFinished(close);
  writeFileSync(join(app, 'acme.json'), JSON.stringify({ provider: 'drover-provider-acme', connection }));
  const network = ['--target-option', 'network_map={"VM Network":"lan"}'];
  await npx(app, 'drover', 'migrate', 'web01.ova', 'acme.json', '--no-morph', ...network);
  const [machine] = platform.machines.values();
  expectSame(await contentOf(platform.disk(machine.volumes[0].id).reader()), disk);
  await expectMigration(app, 'acme.json', 'from-plugin', disk);
});
