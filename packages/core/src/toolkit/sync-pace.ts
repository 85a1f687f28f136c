import type { DroverError, ErrorCode } from '../errors.js';
import { nextSyncAt } from './next-sync.js';

/**
 * A server that is starting or a share that is away can give almost any code, such as `NOT_FOUND` for a missing socket
 * or `INVALID_INPUT` for a proxy's page. These are the codes that no outage gives.
 */
const lasting: ErrorCode[] = ['INVALID_STATE', 'CONTRACT_VIOLATION', 'UNSUPPORTED', 'UNSAFE_REFERENCE'];
/** More tries with a password that is wrong would have the account locked. */
const maxRefusedLogins = 3;
const firstBackoffMs = 1000;
const maxBackoffMs = 60_000;

/** Times repeated syncs, and judges their failures. Setting the clock back does not put the next sync off. */
export class SyncPace {
  private last = { startedAt: 0, endedAt: 0 };
  private refusedLogins = 0;
  private failed = 0;
  private reading = { wall: Date.now(), monotonic: performance.now() };
  /** How far the clock has been set back in all. */
  private setBackMs = 0;

  /** @param intervalMs From the start of one sync to the start of the next. */
  constructor(private readonly intervalMs: number) {}

  /** How many syncs have failed since the last that succeeded. */
  get failures(): number {
    return this.failed;
  }

  /** Notes that a sync begins. */
  begin(): void {
    this.last.startedAt = this.now();
  }

  /** Notes that it has succeeded, and gives how many milliseconds it took. */
  succeed(): number {
    this.failed = 0;
    this.refusedLogins = 0;
    this.last.endedAt = this.now();
    return this.last.endedAt - this.last.startedAt;
  }

  /** Notes that it has failed, and says whether another is worth trying. */
  fail({ code, retryable }: DroverError): boolean {
    this.failed++;
    this.refusedLogins = code === 'AUTH_FAILED' ? this.refusedLogins + 1 : 0;
    this.last.endedAt = this.now();
    return retryable || (!lasting.includes(code) && this.refusedLogins < maxRefusedLogins);
  }

  /**
   * How many milliseconds are left until the next sync, which after a failure includes a backoff of up to a minute. Ask
   * again during a long wait, since the clock may be set.
   *
   * @param until As for {@link nextSyncAt}.
   */
  waitMs(until: number): number {
    const now = this.now();
    const backoffMs = this.failed && Math.min(firstBackoffMs * 2 ** (this.failed - 1), maxBackoffMs);
    const dueAt = nextSyncAt(this.last, this.intervalMs, until + this.setBackMs);
    return Math.max(dueAt, this.last.endedAt + backoffMs) - now;
  }

  /** The wall clock, but for its steps back. A monotonic clock alone would not count the time that a host is suspended. */
  private now(): number {
    const before = this.reading;
    this.reading = { wall: Date.now(), monotonic: performance.now() };
    const { wall, monotonic } = this.reading;
    if (wall < before.wall) this.setBackMs += before.wall - wall + Math.round(monotonic - before.monotonic);
    return wall + this.setBackMs;
  }
}
