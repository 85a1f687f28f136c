import { z } from 'zod';
import type { CallOptions } from '../../contracts/call.js';
import { DroverError, isDroverError } from '../../errors.js';
import type { EventListener } from '../../events.js';
import { defineStep } from '../../steps/step.js';
import { parseDocument } from '../../toolkit/documents.js';
import { type CutoverOptions, machineOptionsSchema } from '../options.js';
import { type SyncSchedule, warmSchema } from '../repeat-syncs.js';
import { type Deployment, deploymentSchema } from '../results.js';
import type { Runner } from '../run.js';
import { peekState, type ReplicaSetup } from '../setup.js';
import type { ReplicaSteps, ReplicaVerbs } from '../steps/index.js';

/** The parts of a replica that its cutover is made of. */
export interface CutoverParts {
  setup: ReplicaSetup;
  steps: ReplicaSteps;
  verbs: ReplicaVerbs;
  run: Runner;
  emit: EventListener;
  syncRepeatedly(schedule: SyncSchedule, signal: AbortSignal | undefined): Promise<unknown>;
}

/** Gives the result of a finished cutover again, unless that is no longer true. */
async function repeatResult(
  { setup, steps, verbs, run, emit }: CutoverParts,
  { signal }: CallOptions,
): Promise<Deployment> {
  const lookAtMachine = defineStep({
    name: 'look-at-machine',
    input: z.object({ deployment: deploymentSchema }),
    output: z.object({ power: z.string().optional() }),
    run: async ({ deployment }, context) => ({
      power: await setup.target.powerStateOf?.(deployment.vm, context),
    }),
  });
  const { deployment, power } = await run([steps.resumeCutover, lookAtMachine], { input: {}, signal });
  const { name } = deployment.vm;
  if (deployment.started && power === 'stopped')
    throw new DroverError(
      'CHECK_FAILED',
      `The target's ${name} was cut over at ${deployment.createdAt}, and is now off, as is its source. Start it, or delete it and cut over again.`,
    );
  if (!deployment.started && power !== 'running') {
    // Nothing shows that it has taken over, and a source that is a file may have changed without running.
    const compared = await run(verbs.verify, { input: {}, signal }).catch((error: unknown) => {
      if (signal?.aborted) throw error;
    });
    if (compared?.verification.identical === false)
      throw new DroverError(
        'CHECK_FAILED',
        `The source has changed since its cutover, so the new machine lacks its newest data. Delete the target's ${name}, and cut over again.`,
      );
  }
  const message = `${name} was cut over already, at ${deployment.createdAt}. This run has copied and changed nothing.`;
  emit({ type: 'notice', severity: 'info', message });
  return deployment;
}

/** Finishes or confirms the recorded cutover. Resolves to `undefined` if there is none, or it was undone by hand. */
async function goOn(parts: CutoverParts, call: CallOptions): Promise<Deployment | undefined> {
  const { setup, steps, run, emit } = parts;
  const { cutover } = await peekState(setup);
  if (!cutover) return undefined;
  try {
    if (cutover.done) return await repeatResult(parts, call);
    return (await run([steps.resumeCutover], { input: {}, ...call })).deployment;
  } catch (error) {
    if (!isDroverError(error, 'NOT_FOUND') || (await peekState(setup)).cutover) throw error;
    emit({
      type: 'notice',
      severity: 'info',
      message: 'The earlier cutover was undone, so this one starts anew.',
    });
    return undefined;
  }
}

export async function cutOver(
  parts: CutoverParts,
  { signal, warm, ...wanted }: CutoverOptions,
): Promise<Deployment> {
  const { setup, steps, verbs, run } = parts;
  const request = parseDocument(machineOptionsSchema, wanted, 'cutover options');
  const schedule = warm && parseDocument(warmSchema, warm, 'warm cutover schedule');
  const earlier = await goOn(parts, { signal });
  if (earlier) return earlier;
  if (schedule) {
    // Whatever would stop the cutover is found now, and not after hours of syncs.
    await run([steps.inspectSource, steps.checkEndpoints], { input: { request }, signal });
    await parts.syncRepeatedly(schedule, signal);
  }
  try {
    // A warm cutover has read its volumes back above, where that does not make it miss its time.
    const input = { request, shutsDown: true, trustsStamps: schedule !== undefined };
    return (await run(verbs.cutover, { input, signal })).deployment;
  } catch (error) {
    // The store's own failure must not hide that the source may be off.
    const { cutover } = await peekState(setup).catch(() => ({ cutover: undefined }));
    // A cancellation that comes once the machine exists is too late, and would leave both off.
    if (cutover && signal?.aborted) return (await run([steps.resumeCutover], { input: {} })).deployment;
    // Another run has made the machine since we looked, or the state had forgotten it.
    const isTaken =
      isDroverError(error, 'ALREADY_EXISTS') || (cutover?.done && isDroverError(error, 'CHECK_FAILED'));
    const found = cutover && isTaken && (await goOn(parts, { signal }));
    if (found) return found;
    throw error;
  }
}
