import type { Options } from 'tsup';

/** The build that every package shares. `entry` maps output names to source files. */
export function packageBuild(entry: Record<string, string> = { index: 'src/index.ts' }): Options {
  return {
    entry,
    format: 'esm',
    target: 'node20',
    // The type check is a step of its own.
    dts: { compilerOptions: { noCheck: true } },
    sourcemap: true,
    clean: true,
    removeNodeProtocol: false,
  };
}
