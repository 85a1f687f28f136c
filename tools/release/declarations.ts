// Writes packages/*/dist/*.d.ts: one compiler run for all packages, and then a bundle for each entry point.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { rollup } from 'rollup';
import { dts } from 'rollup-plugin-dts';
import ts from 'typescript';
import { entriesOf } from './manifest.js';
import { findPackages, type Package, repository } from './packages.js';

const sourcesOf = ({ manifest }: Package, folder: string, suffix: string): Record<string, string> =>
  Object.fromEntries(
    entriesOf(manifest).map((entry) => [
      entry,
      join(folder, 'src', entry === 'index' ? '' : entry, `index${suffix}`),
    ]),
  );

function emit(packages: Package[], outDir: string): void {
  const { config } = ts.readConfigFile(join(repository, 'tsconfig.json'), ts.sys.readFile);
  const options = {
    ...ts.parseJsonConfigFileContent(config, ts.sys, repository).options,
    noEmit: false,
    // The type check is a step of its own.
    noCheck: true,
    declaration: true,
    emitDeclarationOnly: true,
    rootDir: join(repository, 'packages'),
    outDir,
  };
  // Vendors' declarations are mostly comments. Ours are copied as text, so none needs parsing.
  const host = { ...ts.createCompilerHost(options), jsDocParsingMode: ts.JSDocParsingMode.ParseNone };
  const entries = packages.flatMap((each) => Object.values(sourcesOf(each, each.folder, '.ts')));
  const program = ts.createProgram([...entries, ...ambientFiles(packages)], options, host);
  const { diagnostics } = program.emit();
  if (diagnostics.length > 0) throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost({})));
}

const ambientFiles = (packages: Package[]): string[] =>
  packages.flatMap(({ folder }) => ts.sys.readDirectory(join(folder, 'src'), ['.d.ts']));

/** Bundling drops what no export reaches, so that users' compilers load no vendor's types for nothing. */
async function bundle(each: Package, emitted: string): Promise<void> {
  const build = await rollup({
    input: sourcesOf(each, join(emitted, each.id), '.d.ts'),
    external: (id) => !id.startsWith('.') && !isAbsolute(id),
    treeshake: { moduleSideEffects: false },
    plugins: [dts({ compilerOptions: { noLib: true, types: [] } })],
    onwarn({ code, message }) {
      if (code !== 'CIRCULAR_DEPENDENCY' && code !== 'UNUSED_EXTERNAL_IMPORT') throw new Error(message);
    },
  });
  await build.write({ dir: join(each.folder, 'dist'), chunkFileNames: 'types-[hash].d.ts' });
  await build.close();
}

const emitted = mkdtempSync(join(tmpdir(), 'drover-declarations-'));
try {
  const packages = findPackages();
  emit(packages, emitted);
  for (const each of packages) await bundle(each, emitted);
} finally {
  rmSync(emitted, { recursive: true, force: true });
}
