import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { repository, scratch } from './support/files.js';
import { npx, runIn } from './support/outside.js';

test('a generated provider conforms, lints, compiles, builds and loads at once', async () => {
  const at = scratch();
  const parts =
    'node_modules packages examples tools test docs .changeset .gitignore .npmrc LICENSE *.json *.ts';
  await runIn(repository, 'sh', '-c', `cp -a ${parts} "$0"`, at());
  await runIn(at(), 'git', 'init');
  const folder = 'packages/big-iron2';

  await runIn(at(), 'npm', 'run', 'generate:provider', 'big-iron2');

  const [conformance] = await Promise.all([
    npx(at(), 'vitest', 'run', folder, '--reporter=verbose'),
    npx(at(), 'biome', 'ci', '--error-on-warnings', folder),
    npx(at(), 'tsc', '-p', folder, '--noEmit'),
    runIn(at(folder), 'npm', 'run', 'build'),
  ]);
  for (const role of ['source', 'target'])
    expect(conformance).toMatch(RegExp(`✓.*${role} conforms.*a crash`));
  expect(JSON.parse(await npx(at(), 'drover', 'schema', 'big-iron2'))).toMatchObject({
    source: { connection: { required: ['url', 'token'] } },
    target: { options: { properties: { network_map: {} } } },
  });
  expect(readFileSync(at(folder, 'README.md'), 'utf8')).toContain('(../../docs/options/big-iron2.md)');
  expect(readFileSync(at('docs/options/big-iron2.md'), 'utf8')).toContain('`token`');
  expect(JSON.parse(readFileSync(at('package-lock.json'), 'utf8')).packages).toHaveProperty([folder]);
});
