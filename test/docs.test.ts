import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { exitCodeOf } from '../packages/cli/src/output/failure.js';
import { optionPages } from '../tools/docs/option-pages.js';
import { loadProviders } from '../tools/docs/providers.js';
import { keysOf } from '../tools/docs/schema-keys.js';
import { ova } from '../tools/samples/ova.js';
import { tinyDisk } from '../tools/samples/tiny-vm.js';
import { drover, run, startDrover } from './support/command.js';
import { expectSame, readImage } from './support/disks.js';
import { KiB, noise, repository, scratch } from './support/files.js';
import { blocks, textOf } from './support/readme.js';
import { inCi } from './support/rotation.js';

const pages = [
  'README.md',
  'examples/README.md',
  ...['docs', 'docs/options'].flatMap((folder) =>
    readdirSync(join(repository, folder))
      .filter((name) => name.endsWith('.md'))
      .map((name) => `${folder}/${name}`),
  ),
  ...readdirSync(join(repository, 'packages')).map((name) => `packages/${name}/README.md`),
];
const providers = await loadProviders();
const sample = noise(1, 128 * KiB);

test('every TypeScript example compiles strictly against the built packages', () => {
  const examples = pages.flatMap((page) =>
    blocks(page, 'ts').map((code, index) => [`${page.replaceAll('/', '-')}-${index}.mts`, code]),
  );
  expect(examples.length).toBeGreaterThan(8);
  const config = { extends: join(repository, 'tsconfig.base.json'), compilerOptions: { noEmit: true } };
  const at = scratch({ ...Object.fromEntries(examples), 'tsconfig.json': JSON.stringify(config) });
  symlinkSync(join(repository, 'node_modules'), at('node_modules'));
  const compile = () => run(process.execPath, at('node_modules/typescript/bin/tsc'), '-p', at());
  expect(outputOf(compile)).toBe('');
});

test('the example plan runs, with the commands that follow it', inCi, async () => {
  const at = scratch({
    'wave-1.yaml': blocks('docs/plans.md', 'yaml')[0],
    'exports/db01.raw': sample,
    'exports/web01.ova': ova('web01', [sample]),
  });
  const results = [];
  for (const line of blocks('docs/plans.md', 'sh')[0].trim().split('\n'))
    results.push(await startDrover(line.split(' ').slice(1), { cwd: at() }).done);
  expect(results).toMatchObject([
    { status: 0 },
    { status: 0 },
    { stdout: expect.stringContaining('web has moved') },
  ]);
  expectSame(await readImage(at('machines/web/disk0.qcow2')), sample);
});

function outputOf(command) {
  try {
    return command();
  } catch (error) {
    return error.stdout || error.message;
  }
}

test('the example endpoint file loads', async () => {
  const at = scratch({ 'target.yaml': blocks('docs/cli.md', 'yaml')[0] });
  expect(await drover('status', at('target.yaml'), '--state', at('state'), '--json')).toMatchObject({
    status: 0,
    json: [],
  });
});

test.each(pages)('the links in %s lead somewhere', (page) => {
  const links = [...textOf(page).matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)];
  const broken = links.filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    if (!existsSync(join(repository, target))) return true;
    return anchor && !new RegExp(`^#+ ${anchor.replaceAll('-', '[ -]')}$`, 'im').test(textOf(target));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the option references are current; "npm run docs:options" writes them', () => {
  const written = readdirSync(join(repository, 'docs/options')).map((name) => [
    name,
    textOf(`docs/options/${name}`),
  ]);
  expect(Object.fromEntries(written)).toEqual(Object.fromEntries(optionPages(providers)));
});

test.each([...providers])('every key of %s says what it is for', (_, { source, target }) => {
  const keys = [source, target].flatMap((role) =>
    role ? [role.connection, role.options].flatMap(keysOf) : [],
  );
  expect(keys.length).toBeGreaterThan(3);
  expect(keys.filter(({ description }) => !description).map(({ name }) => name)).toEqual([]);
});

test.each([...providers])(
  '%s is among the platforms, and its README leads to its options',
  (name, plugin) => {
    const [, sources, targets] = textOf('docs/platforms.md').split(/^## /m);
    const isListed = (table) => table.includes(`(../packages/${name}/README.md)`);
    expect([sources, targets].map(isListed)).toEqual([plugin.source, plugin.target].map(Boolean));
    expect(textOf(`packages/${name}/README.md`)).toContain(`docs/options/${name}.md`);
  },
);

test('the contents name every page', () => {
  const names = pages.flatMap((page) => /^docs\/(?!README)([^/]+)$/.exec(page)?.[1] ?? []);
  expect(names.filter((name) => !textOf('docs/README.md').includes(`](${name})`))).toEqual([]);
});

test("the page on errors has each of core's codes, with the command's exit status", () => {
  const [union] = /type ErrorCode =.*?';$/ms.exec(textOf('packages/core/src/errors.ts'));
  const codes = [...union.matchAll(/\| '(\w+)'/g)].map(([, code]) => code);
  const rows = [...textOf('docs/errors.md').matchAll(/^\| `(\w+)` .*\| (\d) +\|$/gm)];
  expect(Object.fromEntries(rows.map(([, code, status]) => [code, Number(status)]))).toEqual(
    Object.fromEntries(codes.map((code) => [code, exitCodeOf({ code })])),
  );
});

test(
  'the demo syncs, changes, syncs, verifies and deploys a machine, with no other program',
  inCi,
  async () => {
    const env = { TMPDIR: scratch()(), PATH: '' };
    const output = execFileSync(process.execPath, [join(repository, 'tools/start.mjs')], {
      encoding: 'utf8',
      env,
    });
    expect(output).toMatch(/Full sync +sent 8.1 MiB.*Incremental sync +sent 64 KiB.*Verify +identical/s);
    expectSame(await readImage(/file=(.*)/.exec(output)[1]), tinyDisk('Hello from Drover'));
  },
);
