import { setMaxListeners } from 'node:events';
import { type CallContext, DroverError, type EventListener, isDroverError } from '@drover/core';
import { toDroverError, waitFor } from '@drover/core/toolkit';
import type { Session } from './session.js';

/** A call that loses this many sessions is probably what ends them. */
const maxLossesPerCall = 8;

/** Keeps a session alive, by starting another whenever one is lost. */
export class Reconnector {
  private current: Promise<Session>;
  private live: Session | undefined;
  private readonly closed = new AbortController();

  constructor(
    first: Session,
    private readonly start: (context: CallContext) => Promise<Session>,
    private readonly timeoutMs: number,
    private readonly emit: EventListener,
  ) {
    this.live = first;
    this.current = Promise.resolve(first);
    setMaxListeners(0, this.closed.signal);
  }

  /** The session, unless it is being replaced. */
  get session(): Session | undefined {
    return this.live;
  }

  /** Runs `work`, and again on a new session if it loses its own. So it must be safe to repeat. */
  async use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    for (let losses = 1; ; losses++) {
      const session = await this.current;
      this.closed.signal.throwIfAborted();
      try {
        return await work(session);
      } catch (error) {
        this.closed.signal.throwIfAborted();
        if (!isDroverError(error, 'CONNECTION_FAILED') || losses >= maxLossesPerCall) throw error;
        if (this.live === session) this.current = this.replace(session, error);
      }
    }
  }

  async close(): Promise<void> {
    this.closed.abort(new DroverError('INVALID_INPUT', 'The transport was closed. Open it again.'));
    await (await this.current.catch(() => undefined))?.close();
  }

  private async replace(lost: Session, cause: DroverError): Promise<Session> {
    const { timeoutMs, emit } = this;
    this.live = undefined;
    lost.abandon();
    emit({
      type: 'notice',
      severity: 'warning',
      message: `${cause.message} Connecting again; what was not flushed is sent again.`,
    });
    const { signal } = this.closed;
    let last = cause;
    const tryOnce = (): Promise<Session | undefined> =>
      this.start({ signal, emit }).catch((thrown: unknown) => {
        last = toDroverError(thrown);
        if (!last.retryable) throw last;
        return undefined;
      });
    const explain = (): string => `The connection did not come back within ${timeoutMs} ms. ${last.message}`;
    this.live = await waitFor(tryOnce, { timeoutMs, intervalMs: 2000, signal, explain }).catch(
      (error: unknown) => {
        throw isDroverError(error, 'TIMEOUT')
          ? new DroverError('CONNECTION_FAILED', error.message, { cause: last, retryable: true })
          : error;
      },
    );
    return this.live;
  }
}
