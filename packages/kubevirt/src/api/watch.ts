import { StringDecoder } from 'node:string_decoder';
import { type HttpReply, hasStatus, timeLimitOf, type Wait, waitAtMost } from '@drover/core/http';
import { toDroverError } from '@drover/core/toolkit';
import type { Metadata } from './objects.js';
import type { Session } from './session.js';

export interface Page<T> {
  metadata?: { resourceVersion?: string; continue?: string };
  items?: T[] | null;
}

export interface WatchWait extends Wait {
  /** What a guest may take on top of `operation_timeout_seconds`. Default 0. */
  graceSeconds?: number;
}

async function* eventsOf<T>(reply: HttpReply): AsyncGenerator<{ type: string; object: T }> {
  const decoder = new StringDecoder();
  let rest = '';
  for await (const chunk of reply.body) {
    const lines = (rest + decoder.write(chunk)).split('\n');
    rest = lines.pop() ?? '';
    for (const line of lines.filter(Boolean)) yield JSON.parse(line);
  }
}

/** Lists the object and watches from there. Whenever a watch ends, breaks or has expired, it lists again. */
export function watchUntil<Thing extends { metadata: Metadata }, T>(
  session: Session,
  { path, name }: { path: string; name: string },
  look: (object: Thing | undefined) => T | undefined | false,
  wait: WatchWait,
): Promise<T> {
  const operationSeconds = timeLimitOf(session.connection, {}).seconds + (wait.graceSeconds ?? 0);
  const connection = { ...session.connection, operation_timeout_seconds: operationSeconds };
  const deadline = performance.now() + timeLimitOf(connection, wait).seconds * 1000;
  const fieldSelector = `metadata.name=${name}`;
  async function* changes(resourceVersion: string | undefined): AsyncGenerator<Thing | undefined> {
    const seconds = Math.min(
      (deadline - performance.now()) / 1000,
      (connection.request_timeout_seconds ?? 180) / 2,
    );
    const query = {
      watch: 'true',
      fieldSelector,
      resourceVersion,
      timeoutSeconds: `${Math.max(Math.floor(seconds), 1)}`,
    };
    try {
      for await (const { type, object } of eventsOf<Thing>(
        await session.send(path, { query, signal: wait.signal }),
      )) {
        if (type === 'ERROR') return;
        // The last state of a deleted object may be the first that shows how it ended.
        if (type !== 'BOOKMARK') yield object;
        if (type === 'DELETED') yield undefined;
      }
    } catch (error) {
      if (!toDroverError(error).retryable && !hasStatus(error, 410)) throw error;
    }
  }
  const round = async (): Promise<T | undefined | false> => {
    const { items, metadata } = await session.json<Page<Thing>>(path, {
      query: { fieldSelector },
      signal: wait.signal,
    });
    const found = look(items?.[0]);
    if (found !== undefined && found !== false) return found;
    if (performance.now() >= deadline) return undefined;
    for await (const object of changes(metadata?.resourceVersion)) {
      const later = look(object);
      if (later !== undefined && later !== false) return later;
    }
    return undefined;
  };
  return waitAtMost(connection, 'the cluster', round, wait);
}
