import { alignedMemory, blockBytes } from '@drover/core/toolkit';

/** Lends pieces of one block of aligned memory, so that data in flight makes no garbage. */
export class Arena {
  private memory: SharedArrayBuffer | undefined;
  private readonly taken: Uint8Array;

  constructor(private readonly sizeBytes: number) {
    this.taken = new Uint8Array(sizeBytes / blockBytes);
  }

  /** Gives nothing if there is no room. It always takes the first gap, so that little use touches few pages. */
  take(length: number): Buffer | undefined {
    const count = Math.ceil(length / blockBytes);
    for (let start = this.taken.indexOf(0); start >= 0 && start + count <= this.taken.length; ) {
      const obstacle = this.taken.subarray(start, start + count).lastIndexOf(1);
      if (obstacle < 0) {
        this.taken.fill(1, start, start + count);
        this.memory ??= alignedMemory(this.sizeBytes);
        return Buffer.from(this.memory, start * blockBytes, length);
      }
      start = this.taken.indexOf(0, start + obstacle);
    }
    return undefined;
  }

  /** Other memory is ignored. */
  giveBack({ buffer, byteOffset, length }: Uint8Array): void {
    if (buffer === this.memory)
      this.taken.fill(0, byteOffset / blockBytes, Math.ceil((byteOffset + length) / blockBytes));
  }
}
