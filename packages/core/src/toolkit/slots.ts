import type { CallOptions } from '../contracts/call.js';
import { abortable } from './abortable.js';

/** Lets a limited number of callers hold something at once, in the order that they came. */
export class Slots {
  private readonly waiting = new Set<{ count: number; admit(): void }>();
  private free: number;

  constructor(private readonly total: number) {
    this.free = total;
  }

  /**
   * Resolves to the function that gives the slots back, which is safe to repeat. `count` is 1 by default, and one
   * that is more than there are takes them all.
   */
  async take({ signal, count = 1 }: CallOptions & { count?: number } = {}): Promise<() => void> {
    const caller = { count: Math.min(count, this.total), admit(): void {} };
    const turn = new Promise<void>((resolve) => {
      caller.admit = resolve;
    });
    let isHeld = true;
    const release = (): void => {
      if (isHeld && !this.waiting.delete(caller)) this.free += caller.count;
      isHeld = false;
      this.admit();
    };
    this.waiting.add(caller);
    this.admit();
    if (this.waiting.has(caller))
      await abortable(turn, signal).catch((error: unknown) => {
        release();
        throw error;
      });
    return release;
  }

  private admit(): void {
    for (const caller of this.waiting) {
      if (caller.count > this.free) return;
      this.free -= caller.count;
      this.waiting.delete(caller);
      caller.admit();
    }
  }
}
