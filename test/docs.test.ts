import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { tinyDisk } from '../tools/samples/tiny-vm.js';
import { drover, run } from './support/command.js';
import { expectSame, readImage } from './support/disks.js';
import { repository, scratch } from './support/files.js';

const pages = [
  'README.md',
  ...readdirSync(join(repository, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
  ...readdirSync(join(repository, 'packages')).map((name) => `packages/${name}/README.md`),
];
const providers = readdirSync(join(repository, 'packages')).filter((name) =>
  /export const plugin\b/.test(readFileSync(join(repository, 'packages', name, 'src/index.ts'), 'utf8')),
);
const textOf = (page) => readFileSync(join(repository, page), 'utf8');
const blocks = (page, language) =>
  [...textOf(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code);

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

test.each(providers)('the README of %s names every option', async (provider) => {
  const factories = (await drover('schema', provider, '--json')).json;
  const text = textOf(`packages/${provider}/README.md`);
  const options = Object.values(factories).flatMap((factory) => Object.keys(factory.options.properties));
  expect(options.filter((option) => !text.includes(`\`${option}\``))).toEqual([]);
});

test('the demo syncs, changes, syncs, verifies and deploys a machine, with no other program', async () => {
  const env = { TMPDIR: scratch()(), PATH: '' };
  const output = execFileSync(process.execPath, [join(repository, 'tools/start.mjs')], {
    encoding: 'utf8',
    env,
  });
  expect(output).toMatch(/Full sync +sent 8.1 MiB.*Incremental sync +sent 64 KiB.*Verify +identical/s);
  expectSame(await readImage(/file=(.*)/.exec(output)[1]), tinyDisk('Hello from Drover'));
});
