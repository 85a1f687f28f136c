import type { EventListener, ProgressEvent } from '../events.js';

const intervalMs = 100;

/** Emits progress at the start, at the end, and at most ten times a second. Call the result with each advance. */
export function progressReporter(
  emit: EventListener | undefined,
  work: Pick<ProgressEvent, 'task' | 'subject' | 'totalBytes'>,
): (bytes: number) => void {
  let doneBytes = 0;
  let reportedAt = Number.NEGATIVE_INFINITY;
  const advance = (bytes: number): void => {
    doneBytes += bytes;
    if (doneBytes < work.totalBytes && performance.now() - reportedAt < intervalMs) return;
    reportedAt = performance.now();
    emit?.({ type: 'progress', ...work, doneBytes });
  };
  advance(0);
  return advance;
}
