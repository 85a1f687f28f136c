import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import { FileOrder } from './test/support/file-order.js';
import { faultOffset, isFullRun, isQuickRun } from './test/support/rotation.js';
import { RunSummary } from './test/support/run-summary.js';

const packages = fileURLToPath(new URL('packages', import.meta.url));
const tests = (suffix: string) => [`{packages/*/test,test}/**/*${suffix}`];
const minutes = (count: number) => count * 60_000;

// Guests under emulation slow each other down, so a run of a heavy tier takes one file at a time.
const heavy = { fileParallelism: false, testTimeout: minutes(20), hookTimeout: minutes(30) };

export default defineConfig({
  plugins: [
    {
      // As a plugin, it is added to whichever reporters the command line has chosen.
      name: 'run-summary',
      configureVitest({ vitest: { config, logger } }) {
        const isAdded = config.reporters.some((each) => each.constructor.name === RunSummary.name);
        if (!isAdded) config.reporters.push(new RunSummary(logger, faultOffset));
      },
    },
  ],
  resolve: {
    alias: [
      { find: /^@drover\/core\/([a-z]+)$/, replacement: `${packages}/core/src/$1/index.ts` },
      { find: /^@drover\/([a-z0-9-]+)$/, replacement: `${packages}/$1/src/index.ts` },
    ],
  },
  test: {
    env: { DROVER_FAULT_OFFSET: String(faultOffset) },
    // Many tests wait for other processes, so no core is left spare.
    maxWorkers: '100%',
    experimental: { fsModuleCache: true },
    sequence: { sequencer: FileOrder },
    tags: [
      { name: 'ci', description: 'Too slow for a plain "npm test".', skip: isQuickRun },
      { name: 'lab', description: 'Too slow for CI.', skip: !isFullRun },
    ],
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          // As many as above, or as --maxWorkers says. That flag loses to any other value here.
          maxWorkers: 0,
          isolate: false,
          // A process that lives long would collect garbage too often, and compile the same functions again.
          execArgv: ['--max-semi-space-size=64', '--no-flush-bytecode'],
          setupFiles: ['test/support/between-files.ts'],
          include: tests('.test.ts'),
          exclude: [...tests('.system.test.ts'), ...tests('.lab.test.ts'), ...tests('.box.test.ts')],
          testTimeout: minutes(2),
          hookTimeout: minutes(2),
        },
      },
      { extends: true, test: { name: 'system', include: tests('.system.test.ts'), ...heavy } },
      { extends: true, test: { name: 'lab', include: tests('.lab.test.ts'), ...heavy } },
      // These run inside a lab's own network, through tools/lab/run.sh.
      { extends: true, test: { name: 'box', include: tests('.box.test.ts'), ...heavy } },
    ],
  },
});
