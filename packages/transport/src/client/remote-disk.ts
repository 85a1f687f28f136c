import { DroverError } from '@drover/core';
import type { DiskFacts, Mode } from '../wire/messages.js';
import type { Reconnector } from './reconnector.js';
import type { Meter, Session, SessionDisk } from './session.js';

/** A disk that stays open from one session to the next. */
export class RemoteDisk {
  readonly meter: Meter = { bytes: 0 };
  /** Brings the disk up to date whenever it has been opened again, before any other call. */
  onReopen: ((disk: SessionDisk) => Promise<void>) | undefined;
  private readonly opened = new WeakMap<Session, Promise<SessionDisk>>();
  private facts: DiskFacts | undefined;
  private closed: Promise<void> | undefined;

  constructor(
    private readonly sessions: Reconnector,
    readonly name: string,
    private readonly mode: Mode,
  ) {}

  /** `work` is repeated if its session is lost. */
  use<T>(work: (disk: SessionDisk) => Promise<T>): Promise<T> {
    return this.sessions.use(async (session) => {
      if (this.closed) throw new DroverError('INVALID_INPUT', `${this.name} was closed. Open it again.`);
      const opening = this.opened.get(session) ?? this.open(session);
      this.opened.set(session, opening);
      return work(await opening);
    });
  }

  /** A lost session has let go of it already. */
  close(): Promise<void> {
    const { session } = this.sessions;
    const opening = session && this.opened.get(session);
    this.closed ??= (opening?.then((disk) => disk.close()) ?? Promise.resolve()).catch(() => undefined);
    return this.closed;
  }

  private async open(session: Session): Promise<SessionDisk> {
    const disk = await session.open(this.name, this.mode, this.meter);
    try {
      const { identity, sizeBytes } = this.facts ?? disk;
      if (disk.identity !== identity || disk.sizeBytes !== sizeBytes) {
        const message = `${this.name} was replaced or resized while the connection was down. Check it, and run this again.`;
        throw new DroverError(this.mode === 'read' ? 'SOURCE_CHANGED' : 'IO_FAILED', message);
      }
      this.facts = { identity, sizeBytes };
      await this.onReopen?.(disk);
      return disk;
    } catch (error) {
      await disk.close().catch(() => undefined);
      throw error;
    }
  }
}
