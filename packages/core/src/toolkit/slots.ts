import type { CallOptions } from '../contracts/call.js';
import { abortable } from './abortable.js';

/** Lets a limited number of callers hold something at once, in the order that they came. */
export class Slots {
  private readonly waiting: (() => void)[] = [];

  constructor(private free: number) {}

  /** Resolves to the function that gives the slot back, which is safe to repeat. */
  async take({ signal }: CallOptions = {}): Promise<() => void> {
    let isHeld = true;
    const release = (): void => {
      if (!isHeld) return;
      isHeld = false;
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    };
    if (this.free > 0) this.free--;
    else {
      const turn = new Promise<void>((resolve) => this.waiting.push(resolve));
      await abortable(turn, signal, () => void turn.then(release));
    }
    return release;
  }
}
