import {
  DroverError,
  defineStep,
  type EventListener,
  type ResourceTracker,
  runSteps,
  type StateStore,
  type StepContext,
} from '@drover/core';
import { createRedactor, toDroverError } from '@drover/core/toolkit';
import { z } from 'zod';
import type { Hook, HookSubject } from './hook.js';
import { deleteHostResource, isHostKind } from './host/resources.js';
import { LaunchError } from './launch.js';
import { Output } from './output.js';

/** Options of {@link runHook}. */
export interface RunHookOptions {
  store: StateStore;
  /** The state key that journals what the hook creates. The next run there deletes what a killed one left. */
  key: string;
  signal?: AbortSignal | undefined;
  onEvent?: EventListener | undefined;
  /** What to blank in the output, the error and events, besides the hook's own secrets. */
  secrets?: (() => Iterable<string>) | undefined;
}

/** How a hook ended. */
export interface HookResult {
  /** What it printed: at most 256 KiB, from the start and the end. */
  output: string;
  durationMs: number;
  /** Absent if it succeeded. `TIMEOUT` at its deadline, and `ABORTED` after a cancellation. */
  error?: DroverError;
}

const launches = { attempts: 3, delayMs: 250 };
const nothing = z.object({});

/** What is left on this host can be deleted whichever hook comes next, so it has an owner of its own. */
function trackerOf({ resources }: StepContext): ResourceTracker {
  const [host, own] = [resources('host'), resources('hook')];
  return {
    track: (kind, details) => (isHostKind(kind) ? host : own).track(kind, details),
    update: own.update,
    release: own.release,
  };
}

function lastWords(output: string): string {
  const lines = output.trim().slice(-600).split('\n').slice(-5);
  return output.trim() && ` Its output ends:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}

/**
 * Runs a hook once. One that cannot be launched is tried three times; one that was launched is not repeated. Every
 * failure, cancellation included, is the result's `error`.
 */
export async function runHook(
  hook: Hook,
  subject: HookSubject,
  options: RunHookOptions,
): Promise<HookResult> {
  const [startedAt, output, expiry] = [performance.now(), new Output(), new AbortController()];
  const title = `The ${subject.step === 'PreHook' ? 'pre' : 'post'} hook "${hook.name}"`;
  // A token that is renewed meanwhile may have been printed before.
  const known = new Set<string>();
  const secrets = (): Set<string> => {
    for (const secret of [...(options.secrets?.() ?? []), ...(hook.secrets?.() ?? [])]) known.add(secret);
    return known;
  };
  const redactor = createRedactor([{ secrets }]);
  const printed = (): string => output.text((message) => redactor.message({ message }).message);
  const expire = (): void => {
    const message = `${title} did not finish in ${(hook.deadlineMs ?? 0) / 1000} s. Read its output, or raise its deadline.`;
    expiry.abort(new DroverError('TIMEOUT', message));
  };
  const explain = (thrown: unknown, attempt: number): DroverError => {
    const { code, message, cause } = toDroverError(thrown);
    if (!(thrown instanceof LaunchError))
      return new DroverError(code, `${title} failed: ${message}${lastWords(printed())}`, { cause });
    const retryable = attempt < launches.attempts;
    const tries = retryable ? '' : ` in ${attempt} tries`;
    return new DroverError(code, `${title} could not be launched${tries}: ${message}`, { cause, retryable });
  };

  let timer: NodeJS.Timeout | undefined;
  const step = defineStep({
    name: subject.step === 'PreHook' ? 'pre-hook' : 'post-hook',
    input: nothing,
    output: nothing,
    retry: launches,
    volatile: true,
    async run(_input, context) {
      secrets();
      if (hook.deadlineMs !== undefined) timer ??= setTimeout(expire, hook.deadlineMs);
      const write = (text: string): void => output.write(text);
      try {
        await hook.run({ ...subject, signal: context.signal, resources: trackerOf(context), write });
        return {};
      } catch (thrown) {
        throw explain(thrown, context.attempt);
      }
    },
  });
  const failure = await runSteps([step], {
    store: options.store,
    key: options.key,
    input: {},
    signal: AbortSignal.any([expiry.signal, ...(options.signal ? [options.signal] : [])]),
    onEvent: (event) => options.onEvent?.(redactor.message(event)),
    deleters: {
      host: deleteHostResource,
      ...(hook.deleteResource && { hook: hook.deleteResource.bind(hook) }),
    },
  }).then(
    () => ({}),
    (thrown: unknown) => ({ error: redactor.error(thrown) }),
  );
  clearTimeout(timer);
  return { output: printed(), durationMs: Math.round(performance.now() - startedAt), ...failure };
}
