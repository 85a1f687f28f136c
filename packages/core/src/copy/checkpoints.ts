import type { DiskWriter } from '../contracts/disk.js';
import type { Ledger } from './ledger.js';

const intervalMs = 5000;
const salvageTimeoutMs = 20_000;

/** Flushes the target and saves the ledger in the background, so that the last flush has little left to do. */
export class Checkpoints {
  private running: Promise<void> | undefined;
  private failure: { error: unknown } | undefined;
  private bytesSinceLast = 0;
  private lastAt = performance.now();

  constructor(
    private readonly ledger: Ledger,
    private readonly writer: DiskWriter,
    private readonly intervalBytes: number,
  ) {}

  /** Starts a checkpoint if one is due. It waits only while the ledger holds too much in memory. */
  async advance(bytesWritten: number, signal: AbortSignal): Promise<void> {
    this.bytesSinceLast += bytesWritten;
    if (this.ledger.needsCheckpoint) await this.running;
    if (this.failure) throw this.failure.error;
    const overdue = this.bytesSinceLast > 0 && performance.now() - this.lastAt >= intervalMs;
    if (this.bytesSinceLast >= this.intervalBytes || overdue || this.ledger.needsCheckpoint)
      this.start(signal);
  }

  /** Makes the last checkpoint. */
  async finish(signal: AbortSignal): Promise<void> {
    await this.running;
    this.start(signal);
    await this.running;
    if (this.failure) throw this.failure.error;
  }

  /** Call when a write failed: a later flush may then succeed although earlier writes were lost. */
  distrust(error: unknown): void {
    this.failure ??= { error };
  }

  /** Keeps what it safely can of a pass that is ending early. */
  async salvage(): Promise<void> {
    await this.finish(AbortSignal.timeout(salvageTimeoutMs)).catch(() => undefined);
  }

  /** Waits for the checkpoint under way, so that the caller can close the writer. */
  async abandon(): Promise<void> {
    await this.running;
  }

  private start(signal: AbortSignal): void {
    if (this.running || this.failure) return;
    this.bytesSinceLast = 0;
    this.lastAt = performance.now();
    const flush = async (): Promise<void> => {
      await this.writer.flush({ signal });
      if (this.failure) throw this.failure.error;
    };
    this.running = this.ledger
      .checkpoint(flush)
      .catch((error: unknown) => this.distrust(error))
      .finally(() => {
        this.running = undefined;
      });
  }
}
