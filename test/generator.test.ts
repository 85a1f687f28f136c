import { FsTree } from 'nx/src/generators/tree.js';
import { expect, test } from 'vitest';
import { generateProvider } from '../tools/generators/generate-provider.js';
import { repository } from './support/files.js';

/** The files that would be written. generator.lab.test.ts writes them, and runs them. */
function generate(name) {
  const tree = new FsTree(repository, false);
  generateProvider(tree, { name });
  return Object.fromEntries(tree.listChanges().map(({ path, content }) => [path, String(content)]));
}

test('the name takes the place of the example, in the form that each place needs', () => {
  const files = generate('big-iron2');
  expect(Object.keys(files).filter((path) => /acme/i.test(path + files[path]))).toEqual([]);
  expect(files['packages/big-iron2/src/index.ts']).toMatch(
    /Big Iron2 as a source.*@module @drover\/big-iron2.*BigIron2SourceConfig, bigIron2Source/s,
  );
  expect(files['packages/big-iron2/src/provider.ts']).toContain("name: 'big-iron2'");
  expect(files['.changeset/first-big-iron2.md']).toMatch(/^---\n'@drover\/big-iron2': major\n---\n/);
  expect(JSON.parse(files['packages/cli/package.json']).dependencies).toMatchObject({
    '@drover/big-iron2': '^0.0.0',
    commander: expect.any(String),
  });
});

test.each([
  ['lxd', 'exists already'],
  ['generators', 'exists already'],
  ...['../up', 'Upper', 'a b', '2nd', 'end-', ''].map((name) => [name, 'cannot name a provider']),
])('"%s" is refused', (name, message) => {
  expect(() => generate(name)).toThrow(message);
});
