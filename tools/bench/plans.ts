import { fileURLToPath } from 'node:url';
import { type Contender, pairedRuns, report } from './measure.js';
import { type Benchmarks, output } from './workspace.js';

const planOf = (machines: number): Contender => ({
  command: [process.execPath, fileURLToPath(new URL('run-plan.mjs', import.meta.url)), `${machines}`, output],
});

export const planBenchmarks: Benchmarks = {
  async plan() {
    const samples = await pairedRuns([planOf(5000), planOf(500)], { output, pairs: 1, warmUps: 0 });
    report('A plan of 5,000 machines against one of 500', samples, '12×, in 512 MiB');
    console.log(`  The most in flight: ${samples[0]?.[0].stdout.trim()}`);
  },
};
