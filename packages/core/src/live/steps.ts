import { z } from 'zod';
import type { LiveOutcome, LiveTransfer } from '../contracts/live.js';
import { DroverError, isDroverError } from '../errors.js';
import { enforce } from '../replica/check.js';
import { defineStep, type Step, type StepContext } from '../steps/step.js';
import { liveConcerns, newTransfer, requestOf } from './check.js';
import type { LiveSetup } from './options.js';
import {
  type LiveResult,
  type LiveState,
  liveDocument,
  liveResultSchema,
  liveStateFrom,
  transferSchema,
} from './state.js';

/** The result is absent where the guest has not moved. */
type Settled = { result?: LiveResult | undefined };

export interface LiveSteps {
  /** Follows a transfer that an earlier run left to its end. */
  resume: Step<object, Settled>;
  /** Cancels it. */
  cancel: Step<object, Settled>;
  check: Step<object, { transfer: LiveTransfer }>;
  move: Step<{ transfer: LiveTransfer }, { result: LiveResult }>;
}

const load = async (setup: LiveSetup, { records }: StepContext): Promise<LiveState | undefined> =>
  liveStateFrom(setup, await records.get(liveDocument.name));

/** Records where the guest is. The target is asked too, since a wrong "stayed" would delete the only true copy. */
async function decide(
  setup: LiveSetup,
  state: LiveState,
  outcome: LiveOutcome,
  context: StepContext,
): Promise<LiveState> {
  const { transfer, arrival, startedAt } = state;
  const there = outcome.place !== 'moved' && arrival && (await setup.receiver?.stateOf(arrival, context));
  const hasMoved = outcome.place === 'moved' || there === 'arrived';
  if (there === 'unknown' || (there === 'waiting' && outcome.place === 'unknown'))
    throw new DroverError(
      'PLATFORM_FAILED',
      `It is not known where ${transfer.vm.name} ran last, so its copy on the target is kept. ${outcome.reason ?? ''} ` +
        'Start that copy if it is whole, or else delete its machine. Then run or cancel the migration again.',
    );
  const finishedAt = new Date().toISOString();
  const result = { vm: arrival, fromHost: transfer.vm.host, toHost: outcome.host, startedAt, finishedAt };
  const decided: LiveState = hasMoved
    ? { ...state, phase: 'moved', result }
    : { ...state, phase: 'stayed', resources: [] };
  await liveDocument.save(context.records, decided);
  return decided;
}

async function tidy(setup: LiveSetup, state: LiveState, context: StepContext): Promise<Settled> {
  const { transfer, arrival, result } = state;
  for (const id of state.resources) await context.resources('target').handOver({ id });
  await setup.sender.end(transfer, context);
  if (result && arrival) {
    await setup.sender.retire(transfer, context);
    await setup.receiver?.complete(arrival, context);
    await liveDocument.save(context.records, { ...state, phase: 'done', resources: [] });
  } else {
    await context.cleanUp();
    await context.records.delete([liveDocument.name]);
  }
  return { result };
}

/** Watches both sides. Once the target has given up, the transfer is cancelled. */
async function follow(
  { sender, receiver }: LiveSetup,
  { transfer, arrival }: LiveState,
  context: StepContext,
): Promise<LiveOutcome> {
  if (!receiver || !arrival) return sender.watch(transfer, context);
  const over = new AbortController();
  const watching = { ...context, signal: AbortSignal.any([context.signal, over.signal]) };
  const sides = [sender.watch(transfer, watching), receiver.untilFailed(arrival, watching)];
  const first = await Promise.race(sides).finally(() => {
    over.abort();
    return Promise.allSettled(sides);
  });
  if (typeof first !== 'string') return first;
  const outcome = await sender.end(transfer, context);
  return { ...outcome, reason: `${first} ${outcome.reason ?? ''}`.trim() };
}

async function settle(setup: LiveSetup, how: 'watch' | 'end', context: StepContext): Promise<Settled> {
  const state = await load(setup, context);
  if (!state || state.phase === 'done') {
    await context.cleanUp();
    return {};
  }
  if (state.phase !== 'moving') return tidy(setup, state, context);
  const outcome = await (how === 'end'
    ? setup.sender.end(state.transfer, context)
    : follow(setup, state, context));
  return tidy(setup, await decide(setup, state, outcome, context), context);
}

/** The result of a finished migration, unless a machine of that name runs at the source again. */
async function earlierResult(setup: LiveSetup, context: StepContext): Promise<LiveResult | undefined> {
  const { result } = (await load(setup, context)) ?? {};
  if (!result) return undefined;
  const vm = await setup.source
    .getVm(setup.vm, context)
    .catch((error: unknown) => (isDroverError(error, 'NOT_FOUND') ? undefined : Promise.reject(error)));
  return vm?.powerState === 'running' ? undefined : result;
}

async function move(setup: LiveSetup, transfer: LiveTransfer, context: StepContext): Promise<LiveResult> {
  const { sender, receiver, endpoints } = setup;
  const resources = context.resources('target');
  const prepared = await receiver?.receive(await requestOf(setup, transfer, context), {
    ...context,
    resources,
  });
  const state: LiveState = {
    ...{ endpoints, transfer, phase: 'moving', arrival: prepared?.vm },
    ...{ resources: resources.ids(), startedAt: new Date().toISOString() },
  };
  await liveDocument.save(context.records, state);
  await sender.start(transfer, prepared?.invitation, context);
  const outcome = await follow(setup, state, context);
  const { result } = await tidy(setup, await decide(setup, state, outcome, context), context);
  if (result) return result;
  throw new DroverError(
    'PLATFORM_FAILED',
    `${transfer.vm.name} did not move. ${outcome.reason ?? ''}`.trim(),
  );
}

export function liveSteps(setup: LiveSetup): LiveSteps {
  const settling = {
    input: z.object({}),
    output: z.object({ result: liveResultSchema.optional() }),
    volatile: true,
    retry: { attempts: 3, delayMs: 250 },
  };
  return {
    resume: defineStep({
      ...settling,
      name: 'resume-live-migration',
      run: async (_, context) => ({
        result: (await settle(setup, 'watch', context)).result ?? (await earlierResult(setup, context)),
      }),
    }),
    cancel: defineStep({
      ...settling,
      name: 'cancel-live-migration',
      run: (_, context) => settle(setup, 'end', context),
    }),
    check: defineStep({
      ...settling,
      name: 'check-live-migration',
      output: z.object({ transfer: transferSchema }),
      async run(_, context) {
        if (((await load(setup, context))?.phase ?? 'done') !== 'done')
          throw new DroverError(
            'LEASE_HELD',
            `Another run has begun to move ${setup.vm}. Run this one again.`,
          );
        const transfer = await newTransfer(setup, context);
        enforce(transfer.vm, await liveConcerns(setup, transfer, context), context);
        return { transfer };
      },
    }),
    move: defineStep({
      name: 'move-guest',
      input: z.object({ transfer: transferSchema }),
      output: z.object({ result: liveResultSchema }),
      run: async ({ transfer }, context) => ({ result: await move(setup, transfer, context) }),
    }),
  };
}
