import type { Reporter, TestModule, Vitest } from 'vitest/node';
import { depth } from './rotation.js';

const slowestCount = 10;

/** Says how to repeat a run's faults, and where its time went. */
export class RunSummary implements Reporter {
  constructor(
    private readonly logger: Vitest['logger'],
    private readonly faultOffset: number,
  ) {}

  onTestRunStart(): void {
    this.logger.log(
      `Fault offset ${this.faultOffset}. To repeat this run, set DROVER_FAULT_OFFSET=${this.faultOffset} DROVER_DEPTH=${depth}.`,
    );
  }

  onTestRunEnd(files: readonly TestModule[], _: unknown, reason: string): void {
    if (files.length > 1) this.logger.log(`Slowest test files:\n${slowest(files).join('\n')}`);
    // A long log is read from its end.
    if (reason === 'failed') this.onTestRunStart();
  }
}

function slowest(files: readonly TestModule[]): string[] {
  return files
    .map((file) => {
      const { collectDuration, duration } = file.diagnostic();
      return { name: file.relativeModuleId, seconds: (collectDuration + duration) / 1000 };
    })
    .sort((a, b) => b.seconds - a.seconds)
    .slice(0, slowestCount)
    .map(({ name, seconds }) => `${seconds.toFixed(1).padStart(8)} s  ${name}`);
}
