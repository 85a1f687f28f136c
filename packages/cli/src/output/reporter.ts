import type { DroverEvent, ProgressEvent } from '@drover/core';
import { formatBytes } from '@drover/core/toolkit';
import { printable } from './failure.js';

/** Standard error, or a stand-in for it. */
export interface Screen {
  isTTY?: boolean;
  columns?: number;
  rows?: number;
  write(text: string): unknown;
}

interface Bar {
  label: string;
  event: ProgressEvent;
  startedAt: number;
  printedAt: number;
}

const plainIntervalMs = 10_000;
const barWidth = 20;
const taskNames = { copy: 'Copying', verify: 'Verifying', clone: 'Cloning', checksum: 'Checksumming' };

export function formatDuration(seconds: number): string {
  if (seconds < 60) return `${seconds < 10 ? seconds.toFixed(1) : Math.floor(seconds)}s`;
  const minutes = Math.floor(seconds / 60);
  return minutes < 60
    ? `${minutes}m ${Math.floor(seconds % 60)}s`
    : `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}

/** Shows events: live bars on a terminal, and a plain line now and then elsewhere. */
export class Reporter {
  private readonly bars = new Map<string, Bar>();
  private readonly notices = new Set<string>();
  private drawnLines = 0;

  constructor(
    private readonly screen: Screen,
    private readonly now: () => number = () => performance.now(),
  ) {}

  show(event: DroverEvent, machine?: string): void {
    const prefix = machine === undefined ? '' : `${machine}: `;
    if (event.type === 'progress') this.progress(`${prefix}${taskNames[event.task]} ${event.subject}`, event);
    else if (event.type === 'notice')
      this.notice(`${prefix}${event.severity === 'warning' ? 'Warning: ' : ''}${event.message}`);
    else if (event.type === 'sync-finish') {
      const figures = `${formatBytes(event.deltaBytes)} changed, in ${formatDuration(event.durationMs / 1000)}`;
      this.line(`${prefix}Restore point ${event.restorePoint}: ${figures}`);
      // The next outage must be shown too, even if its words are the same.
      for (const text of this.notices)
        if (text.startsWith(`${prefix}Warning: A sync failed`)) this.notices.delete(text);
    } else if (event.type === 'step-retry' || event.type === 'step-fail') {
      for (const label of this.bars.keys()) if (label.startsWith(prefix)) this.bars.delete(label);
      if (event.type === 'step-retry')
        this.line(`${prefix}${event.message} Trying again in ${formatDuration(event.delayMs / 1000)}.`);
    }
  }

  line(text: string): void {
    this.draw(`${printable(text)}\n`);
  }

  /** Takes unfinished bars off the screen. */
  close(): void {
    this.bars.clear();
    this.draw('');
  }

  /** A migration checks before it copies and again before it deploys, and need not say things twice. */
  private notice(text: string): void {
    if (!this.notices.has(text)) this.line(text);
    this.notices.add(text);
  }

  private progress(label: string, event: ProgressEvent): void {
    const now = this.now();
    const bar = { startedAt: now, printedAt: now, ...this.bars.get(label), label, event };
    this.bars.set(label, bar);
    if (event.doneBytes >= event.totalBytes) {
      this.bars.delete(label);
      this.line(
        `${label}: ${formatBytes(event.totalBytes)} in ${formatDuration((now - bar.startedAt) / 1000)}`,
      );
    } else if (this.screen.isTTY) this.draw('');
    else if (event.doneBytes === 0 || now - bar.printedAt >= plainIntervalMs) {
      bar.printedAt = now;
      this.line(`${label}: ${this.figures(bar)}`);
    }
  }

  private figures({ event: { doneBytes, totalBytes }, startedAt }: Bar): string {
    const share = `${Math.floor((100 * doneBytes) / totalBytes)}% of ${formatBytes(totalBytes)}`;
    const rate = doneBytes / ((this.now() - startedAt) / 1000);
    if (!(rate > 0 && Number.isFinite(rate))) return share;
    return `${share}, ${formatBytes(rate)}/s, ${formatDuration((totalBytes - doneBytes) / rate)} left`;
  }

  /** A bar must fit its line, or the cursor would not find its way back up. */
  private render(bar: Bar): string {
    const width = (this.screen.columns || 80) - 1;
    const filled = Math.floor((barWidth * bar.event.doneBytes) / bar.event.totalBytes);
    const gauge = ` [${'#'.repeat(filled).padEnd(barWidth, '-')}] ${this.figures(bar)}`;
    const label = bar.label.replace(/[^ -~\u00a0-\u024f]/g, '?');
    return `${label.slice(0, Math.max(0, width - gauge.length))}${gauge}`.slice(-width);
  }

  private draw(above: string): void {
    const erase = this.drawnLines > 0 ? `\x1b[${this.drawnLines}A\x1b[J` : '';
    // The cursor cannot go up beyond the screen.
    const shown = this.screen.isTTY
      ? [...this.bars.values()].slice(0, Math.max((this.screen.rows || 24) - 1, 1))
      : [];
    const bars = shown.map((bar) => `${this.render(bar)}\n`);
    this.drawnLines = bars.length;
    const text = erase + above + bars.join('');
    if (text) this.screen.write(text);
  }
}
