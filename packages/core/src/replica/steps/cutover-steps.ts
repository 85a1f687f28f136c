import { z } from 'zod';
import type { PowerControl, SourceSnapshot } from '../../contracts/export-provider.js';
import { DroverError, isDroverError, toDroverError } from '../../errors.js';
import type { Vm } from '../../model/vm.js';
import { vmSchema } from '../../model/vm-schema.js';
import { withDeadline } from '../../steps/deadline.js';
import { journalDocument } from '../../steps/journal.js';
import { defineStep, type Step, type StepContext } from '../../steps/step.js';
import { retry } from '../../toolkit/retry.js';
import { cutoverIn, reviewCutover } from '../cutover/earlier.js';
import { discardCutover, isMarkedFinal, markMachine } from '../cutover/marks.js';
import { powerPromises, sourcePower } from '../cutover/source-power.js';
import { type Deployment, deploymentSchema, snapshotSchema } from '../results.js';
import { loadState, type ReplicaSetup, updateState } from '../setup.js';
import {
  type DeployPlan,
  handOverDeployments,
  planSchema,
  recordStart,
  type SourceShutdown,
  shutdownSchema,
} from './deploy-steps.js';

/** How a cutover ends, where the default will not do. */
export interface CutoverTerms {
  /** Whether a machine that does not start is kept, to be looked at. The source still comes on again. Default `false`. */
  keepUnstarted?: boolean;
  /** Leaves `revokeCutover` possible, until a `resumeCutover` without it or any deployment or removal. Default `false`. */
  revocable?: boolean;
}

/** The steps that only a cutover has. */
export interface CutoverSteps {
  /** Journals that the source must be powered on again unless the cutover succeeds, then shuts it down. */
  shutDownSource: Step<{ vm: Vm }, { vm: Vm; shutdown: SourceShutdown }>;
  /** Fails unless the snapshot is of a stopped machine, so that no write can be left behind. */
  confirmOffline: Step<{ snapshot: SourceSnapshot }>;
  /**
   * Starts the new machine. If it does not start, it is stopped, the source is powered on again, and the machine is
   * deleted. If it can be neither stopped nor deleted, the source stays off.
   */
  completeCutover: Step<
    { plan: DeployPlan; deployment: Deployment } & CutoverTerms,
    { deployment: Deployment }
  >;
  /**
   * Finishes a cutover that was killed once its machine existed. That may have run since, so it is never deleted. It
   * fails if the source has run again. If the cutover was undone by hand, it forgets that and throws `NOT_FOUND`.
   */
  resumeCutover: Step<Pick<CutoverTerms, 'revocable'>, { deployment: Deployment }>;
  /**
   * Stops the machine of a `revocable` cutover, deletes it with all that it has written, and powers the source on
   * again. The replica stays.
   */
  revokeCutover: Step;
}

/** A source that does not answer by then is no reason to keep the new machine off too. */
const lastLookMs = 10_000;

function stillRunning(vm: Vm, fix: string): DroverError {
  return new DroverError(
    'CHECK_FAILED',
    `${vm.name} is not powered off, so a cutover would lose its writes. ${fix}`,
  );
}

/** Resolves to the machine once it is off, and to when it was asked. */
async function shutDown(
  { source }: ReplicaSetup,
  power: PowerControl,
  vm: Vm,
  context: StepContext,
): Promise<{ stopped: Vm; requestedAt: string }> {
  const promises = context.resources(sourcePower);
  const requestedAt = new Date().toISOString();
  const promise = await promises.track('shutdown', { vmId: vm.id, name: vm.name, askedAt: requestedAt });
  const settle = (): Promise<void> => promises.update(promise, { askedAt: null });
  context.emit({ type: 'notice', severity: 'info', message: 'Shutting the source down.' });
  const isCancelled = context.signal.aborted;
  try {
    context.signal.throwIfAborted();
    await power.shutdown(vm.id, context);
  } catch (error) {
    // The guest was never asked, so there is no late shutdown to wait for.
    if (isCancelled || isDroverError(error, 'CHECK_FAILED')) await settle().catch(() => undefined);
    throw error;
  }
  const stopped = await source.getVm(vm.id, { signal: context.signal });
  if (stopped.powerState !== 'stopped') throw stillRunning(vm, 'Look at the guest, and try again.');
  await settle();
  return { stopped, requestedAt };
}

/** Someone, or the platform's own high availability, may have started it since its last snapshot. */
async function requireSourceStillOff({ source, vm }: ReplicaSetup, { signal }: StepContext): Promise<void> {
  if (!source.power) return;
  const deadline = { what: 'The last look', timeoutMs: lastLookMs, signal, graceMs: 0 };
  const now = await withDeadline(deadline, (signal) => source.getVm(vm, { signal })).catch(() => undefined);
  if (now?.powerState === 'running')
    throw stillRunning(now, 'Find out what started it again, and try again.');
}

/** Whether none of these has been handed over. */
async function isJournalled(ids: string[], { records }: StepContext): Promise<boolean> {
  const journalled = (await journalDocument.load(records))?.resources ?? [];
  return ids.every((id) => journalled.some((each) => each.id === id));
}

export function cutoverSteps(setup: ReplicaSetup): CutoverSteps {
  const { source, target } = setup;
  const flag = z.boolean().optional();
  return {
    shutDownSource: defineStep({
      name: 'shut-down-source',
      input: z.object({ vm: vmSchema }),
      output: z.object({ vm: vmSchema, shutdown: shutdownSchema }),
      async run({ vm }, context) {
        if ((await loadState(setup, context.records)).cutover) {
          throw new DroverError(
            'ALREADY_EXISTS',
            `${vm.name} has been cut over. Remove the replica to start anew.`,
          );
        }
        setup.attempts.set(context.records, {});
        // An earlier promise that is still open must not power the source on after this cutover.
        const promised = async (): Promise<string[]> =>
          (await powerPromises(context.records)).map(({ id }) => id);
        if (vm.powerState === 'stopped') return { vm, shutdown: { resources: await promised() } };
        if (!source.power) throw stillRunning(vm, `${source.name} cannot shut it down; do that yourself.`);
        // Undoing a failed cutover would otherwise resume it.
        if (vm.powerState === 'suspended') throw stillRunning(vm, 'It is suspended: resume it first.');
        const before = await updateState(setup, context.records, (state) => {
          state.vmId = vm.id;
        });
        setup.attempts.set(context.records, { before });
        const { stopped, requestedAt } = await shutDown(setup, source.power, vm, context);
        return { vm: stopped, shutdown: { resources: await promised(), requestedAt } };
      },
    }),

    confirmOffline: defineStep({
      name: 'confirm-offline',
      input: z.object({ snapshot: snapshotSchema }),
      output: z.object({}),
      async run({ snapshot }) {
        if (snapshot.consistency === 'offline') return {};
        throw stillRunning(snapshot.vm, 'Find out what started it again, and try again.');
      },
    }),

    completeCutover: defineStep({
      name: 'complete-cutover',
      input: z.object({
        plan: planSchema,
        deployment: deploymentSchema,
        keepUnstarted: flag,
        revocable: flag,
      }),
      output: z.object({ deployment: deploymentSchema }),
      // It retries inside: once it has rolled back, there is nothing left to start.
      retry: { attempts: 1 },
      async run({ plan, deployment, keepUnstarted, revocable }, context) {
        let wasRepeated = false;
        const onRetry = (): void => {
          wasRepeated = true;
        };
        try {
          await markMachine(setup, deployment.vm, revocable ? 'revocable' : 'cutover', context);
          await requireSourceStillOff(setup, context);
          const start = async (): Promise<void> => target.startVm?.(deployment.vm, context);
          if (plan.start)
            await retry(start, { attempts: 3, ...setup.retry, signal: context.signal, onRetry });
        } catch (error) {
          // The run's guard undoes it, since no cancellation or deadline may cut that short.
          const { machine = { vm: deployment.vm, resources: [] } } =
            setup.attempts.get(context.records) ?? {};
          const keepsMachine = keepUnstarted === true && !context.signal.aborted;
          const { code, retryable } = toDroverError(error);
          const wasRefused = !(wasRepeated || retryable || code === 'TIMEOUT' || context.signal.aborted);
          setup.attempts.set(context.records, { machine, failedStart: { keepsMachine, wasRefused } });
          throw error;
        }
        if (!revocable) await handOverDeployments(setup, context);
        return { deployment: plan.start ? await recordStart(setup, deployment, context) : deployment };
      },
    }),

    resumeCutover: defineStep({
      name: 'resume-cutover',
      input: z.object({ revocable: flag }),
      output: z.object({ deployment: deploymentSchema }),
      volatile: true,
      async run({ revocable }, context) {
        const { deployment, resources, done } = await reviewCutover(setup, context);
        const needsMark = revocable
          ? !done && !(await isMarkedFinal(setup, deployment.vm, context))
          : !done || (await isJournalled(resources, context));
        if (needsMark) await markMachine(setup, deployment.vm, revocable ? 'revocable' : 'cutover', context);
        if (!revocable) await handOverDeployments(setup, context);
        if (done) return { deployment };
        await target.startVm?.(deployment.vm, context);
        return { deployment: await recordStart(setup, deployment, context) };
      },
    }),

    revokeCutover: defineStep({
      name: 'revoke-cutover',
      input: z.object({}),
      output: z.object({}),
      volatile: true,
      async run(_, context) {
        const { deployment, resources } = await cutoverIn(setup, context, 'revoke');
        const refuse = (why: string): DroverError =>
          new DroverError(
            'UNSUPPORTED',
            `${why}. Delete the target's ${deployment.vm.name} and start the source yourself.`,
          );
        if (!(await isJournalled(resources, context)) || (await isMarkedFinal(setup, deployment.vm, context)))
          throw refuse('The cutover is final');
        if (target.startVm && !target.stopVm) throw refuse(`${target.name} cannot stop machines`);
        // If this gets no further, a cutover that is resumed starts the machine again.
        await updateState(setup, context.records, ({ cutover }) => {
          if (cutover && deployment.started) cutover.done = false;
        });
        // Two of them must never run, whatever becomes of the deletion.
        await target.stopVm?.(deployment.vm, context);
        await updateState(setup, context.records, discardCutover);
        return {};
      },
    }),
  };
}
