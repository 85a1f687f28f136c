import type { ByteRange, DiskWriter } from '@drover/core';
import { createMutex } from '@drover/core/toolkit';

/** Numbers changes as they finish, so that a flush can be asked for before their replies have arrived. */
export class NumberedWriter {
  private position = 0;
  /** Of two flushes at once, the kernel tells only one about a failure. */
  private readonly inTurn = createMutex();
  private queued: Promise<number> | undefined;

  constructor(private readonly writer: DiskWriter) {}

  get sizeBytes(): number {
    return this.writer.sizeBytes;
  }

  write(data: Uint8Array, offset: number): Promise<number> {
    return this.writer.write(data, offset).then(() => ++this.position);
  }

  zero(range: ByteRange): Promise<number> {
    return this.writer.zero(range).then(() => ++this.position);
  }

  /** Those that wait for their turn share one. */
  flush(): Promise<number> {
    this.queued ??= this.inTurn(async () => {
      const { position } = this;
      this.queued = undefined;
      await this.writer.flush();
      return position;
    });
    return this.queued;
  }

  close(): Promise<void> {
    return this.inTurn(() => this.writer.close());
  }
}
