import type { EventListener } from '../events.js';

/** What every asynchronous call takes. */
export interface CallOptions {
  /** Cancels the call, which then rejects. */
  signal?: AbortSignal;
}

/** What a call takes that also reports on its work. */
export interface ReportingOptions extends CallOptions {
  onEvent?: EventListener;
}
