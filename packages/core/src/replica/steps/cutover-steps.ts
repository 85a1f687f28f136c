import { z } from 'zod';
import type { SourceSnapshot } from '../../contracts/export-provider.js';
import { DroverError } from '../../errors.js';
import type { Vm } from '../../model/vm.js';
import { vmSchema } from '../../model/vm-schema.js';
import { journalDocument } from '../../steps/journal.js';
import { defineStep, type Step, type StepContext } from '../../steps/step.js';
import { retry } from '../../toolkit/retry.js';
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

/** The journal's owner for "power the source on again". Its resources have the machine's id as `vmId`. */
export const sourcePower = 'source-power';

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
  /** Starts the new machine. If it does not start, it is deleted and the source is powered on again. */
  completeCutover: Step<
    { plan: DeployPlan; deployment: Deployment } & CutoverTerms,
    { deployment: Deployment }
  >;
  /** Finishes a cutover that was killed once its machine existed. That may have run since, so it is never deleted. */
  resumeCutover: Step<Pick<CutoverTerms, 'revocable'>, { deployment: Deployment }>;
  /**
   * Stops the machine of a `revocable` cutover, deletes it with all that it has written, and powers the source on
   * again. The replica stays.
   */
  revokeCutover: Step;
}

function stillRunning(vm: Vm, fix: string): DroverError {
  return new DroverError(
    'CHECK_FAILED',
    `${vm.name} is not powered off, so a cutover would lose its writes. ${fix}`,
  );
}

/** What the state no longer names is cleaned up: the machine is deleted, and then the source is powered on. */
async function forgetCutover(setup: ReplicaSetup, { records }: StepContext): Promise<void> {
  await updateState(setup, records, (state) => {
    state.deployments = state.deployments.filter((each) => each.deployment.vm.id !== state.cutover?.vmId);
    state.cutover = undefined;
  });
}

async function cutoverIn(setup: ReplicaSetup, { records }: StepContext, verb: string) {
  const { cutover, deployments } = await loadState(setup, records);
  const made = deployments.findLast((each) => each.deployment.vm.id === cutover?.vmId);
  if (cutover && made) return { ...made, done: cutover.done };
  throw new DroverError('NOT_FOUND', `There is no cutover to ${verb}. Start one.`);
}

/** A machine that is kept must not come up late, beside its source. */
const isSurelyOff = async (
  { target }: ReplicaSetup,
  { vm }: Deployment,
  context: StepContext,
): Promise<boolean> =>
  target.stopVm?.(vm, context).then(
    () => true,
    () => false,
  ) ?? true;

/** A source that cannot be asked is no obstacle: it may be the reason for the cutover. */
async function requireSourceOff(
  { source, vm }: ReplicaSetup,
  deployment: Deployment,
  { signal }: StepContext,
): Promise<void> {
  const now = await source.getVm(vm, { signal }).catch(() => undefined);
  if (now?.powerState !== 'running') return;
  throw new DroverError(
    'CHECK_FAILED',
    `${now.name} has been started again since its cutover, so its copy was left off. If what it has written since ` +
      `does not matter, shut it down and try again. Otherwise delete ${deployment.vm.name}, and remove the replica.`,
  );
}

export function cutoverSteps(setup: ReplicaSetup): CutoverSteps {
  const { source, target } = setup;
  const flag = z.boolean().optional();
  return {
    shutDownSource: defineStep({
      name: 'shut-down-source',
      input: z.object({ vm: vmSchema }),
      output: z.object({ vm: vmSchema, shutdown: shutdownSchema }),
      timeoutMs: 15 * 60_000,
      async run({ vm }, context) {
        if ((await loadState(setup, context.records)).cutover) {
          throw new DroverError(
            'ALREADY_EXISTS',
            `${vm.name} has been cut over. Remove the replica to start anew.`,
          );
        }
        if (vm.powerState === 'stopped') return { vm, shutdown: { resources: [] } };
        if (!source.power) throw stillRunning(vm, `${source.name} cannot shut it down; do that yourself.`);
        // Undoing a failed cutover would otherwise resume it.
        if (vm.powerState === 'suspended') throw stillRunning(vm, 'It is suspended: resume it first.');
        await updateState(setup, context.records, (state) => {
          state.vmId = vm.id;
        });
        const promise = await context.resources(sourcePower).track('shutdown', { vmId: vm.id });
        context.emit({ type: 'notice', severity: 'info', message: 'Shutting the source down.' });
        const requestedAt = new Date().toISOString();
        await source.power.shutdown(vm.id, context);
        const stopped = await source.getVm(vm.id, { signal: context.signal });
        if (stopped.powerState !== 'stopped') throw stillRunning(vm, 'Look at the guest, and try again.');
        return { vm: stopped, shutdown: { resources: [promise.id], requestedAt } };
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
        try {
          const start = async (): Promise<void> => target.startVm?.(deployment.vm, context);
          if (plan.start) await retry(start, { attempts: 3, ...setup.retry, signal: context.signal });
        } catch (error) {
          if (keepUnstarted && !context.signal.aborted && (await isSurelyOff(setup, deployment, context))) {
            for (const id of (await cutoverIn(setup, context, 'complete')).resources)
              await context.resources('target').handOver({ id });
            const message = `${deployment.vm.name} did not start, and is kept. Delete it before the next try.`;
            context.emit({ type: 'notice', severity: 'warning', message });
          }
          await forgetCutover(setup, context);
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
        const { deployment, done } = await cutoverIn(setup, context, 'resume');
        if (!revocable) await handOverDeployments(setup, context);
        if (done) return { deployment };
        await requireSourceOff(setup, deployment, context);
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
        const journalled = (await journalDocument.load(context.records))?.resources ?? [];
        const refuse = (why: string): DroverError =>
          new DroverError(
            'UNSUPPORTED',
            `${why}. Delete ${deployment.vm.name} and start the source yourself.`,
          );
        if (!resources.every((id) => journalled.some((each) => each.id === id)))
          throw refuse('The cutover is final');
        if (target.startVm && !target.stopVm) throw refuse(`${target.name} cannot stop machines`);
        // If this gets no further, a cutover that is resumed starts the machine again.
        await updateState(setup, context.records, ({ cutover }) => {
          if (cutover && deployment.started) cutover.done = false;
        });
        // Two of them must never run, whatever becomes of the deletion.
        await target.stopVm?.(deployment.vm, context);
        await forgetCutover(setup, context);
        return {};
      },
    }),
  };
}
