import { setTimeout as sleep } from 'node:timers/promises';
import { abortable, parseDocument } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Hook, HookCall } from './hook.js';
import { type HookOptions, hookShape } from './options.js';

/** Options of {@link functionHook}. */
export interface FunctionHookOptions extends HookOptions {
  /** Fails by throwing or rejecting. A second after `call.signal` aborts, nobody waits for it any longer. */
  run(call: HookCall): unknown;
}

const schema = z.strictObject({
  ...hookShape,
  run: z.custom((value) => typeof value === 'function', 'must be a function'),
});
const graceMs = 1000;

/**
 * A hook that calls a function.
 *
 * @throws `INVALID_INPUT`
 */
export function functionHook(options: FunctionHookOptions): Hook {
  const { name = 'function', deadlineMs } = parseDocument(schema, options, 'function hook');
  return {
    name,
    deadlineMs,
    async run(call) {
      const work = (async () => options.run(call))();
      try {
        await abortable(work, call.signal);
      } catch (error) {
        const waited = new AbortController();
        await Promise.race([work, sleep(graceMs, undefined, waited)]).catch(() => undefined);
        waited.abort();
        throw error;
      }
    },
  };
}
