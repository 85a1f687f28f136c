import { Arena } from '../wire/arena.js';

/** SSH is slower, so less covers a round trip, and it needs the rest for its own garbage. */
const replayBytes = { ssh: 34 * 1024 * 1024, https: 48 * 1024 * 1024 };

/** Holds what all the writers of a transport have sent and not flushed. When it is full, they flush. */
export class ReplayMemory {
  private readonly arena: Arena;
  private readonly waiting: { length: number; resolve(memory: Buffer): void }[] = [];

  /** Called when memory runs short. */
  readonly reclaimers: Set<() => void> = new Set();

  constructor(mechanism: keyof typeof replayBytes) {
    this.arena = new Arena(replayBytes[mechanism]);
  }

  get isShort(): boolean {
    return this.waiting.length > 0;
  }

  take(length: number): Promise<Buffer> {
    return new Promise((resolve) => {
      this.waiting.push({ length, resolve });
      this.serve();
      if (this.isShort) for (const reclaim of this.reclaimers) reclaim();
    });
  }

  giveBack(memory: Uint8Array): void {
    this.arena.giveBack(memory);
    this.serve();
  }

  private serve(): void {
    for (let next = this.waiting[0]; next; next = this.waiting[0]) {
      const memory = this.arena.take(next.length);
      if (!memory) return;
      this.waiting.shift();
      next.resolve(memory);
    }
  }
}
