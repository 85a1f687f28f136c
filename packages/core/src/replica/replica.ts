import type { CallOptions } from '../contracts/call.js';
import { contextOf } from '../copy/copy-disk.js';
import { DroverError, isDroverError } from '../errors.js';
import type { EventListener } from '../events.js';
import { type Concern, concernOf } from '../model/concern.js';
import { abortError } from '../steps/deadline.js';
import { shielded } from '../steps/run-steps.js';
import type { InOrder, Step, ValuesAfter } from '../steps/step.js';
import { parseDocument } from '../toolkit/documents.js';
import { sourceConcerns, storageConcerns, targetConcerns } from './check.js';
import { cutOver } from './cutover/cutover.js';
import {
  type CheckOptions,
  type CutoverOptions,
  type DeployRequest,
  deployRequestSchema,
  machineOptionsSchema,
  type ReplicaOptions,
} from './options.js';
import { createRedactor } from './redact.js';
import { type RepeatedSyncs, repeatSyncs, type SyncSchedule, scheduleSchema } from './repeat-syncs.js';
import type { CheckReport, Deployment, SyncResult, VerifyResult } from './results.js';
import { createRunner, type ReplicaRunOptions } from './run.js';
import { peekState, type ReplicaSetup, resolveSetup, willStart } from './setup.js';
import { type ReplicaStatus, statusOf } from './status.js';
import { deploymentFor } from './steps/deploy-steps.js';
import { createSteps, createVerbs, type ReplicaSteps, type ReplicaVerbs } from './steps/index.js';

/**
 * One machine's copy on a target. Every verb but `status` and a plain `check` holds the replica's lease, throws
 * `LEASE_HELD` while another run has it, and is safe to run again after a failure or a crash.
 */
export interface Replica {
  /** Its key in the store. */
  readonly id: string;
  /** Reports every problem at once. A problem is no error. It creates nothing, unless asked to `inspectGuest`. */
  check(options?: CheckOptions): Promise<CheckReport>;
  /** Copies all data the first time and changes after that, and saves a restore point. */
  sync(options?: CallOptions): Promise<SyncResult>;
  /** Syncs again and again, and holds the lease only during each sync. Every one emits `sync-finish`. */
  syncRepeatedly(options?: SyncSchedule & CallOptions): Promise<RepeatedSyncs>;
  /**
   * Compares the replica with the source as it is now, by content. The next sync repairs what differs.
   *
   * @throws `NOT_FOUND` before the first complete sync.
   */
  verify(options?: CallOptions): Promise<VerifyResult>;
  /** Makes a machine from a clone of a restore point. It does not contact the source. */
  deploy(options?: DeployRequest & CallOptions): Promise<Deployment>;
  /**
   * Shuts the source down, syncs and deploys. If that fails, the source is powered on again; where it may be off, the
   * error's first line says so. After a success, a repeat gives the same result with a notice while that is still
   * true. Once the new machine is deleted, or is off while the source has run again, it cuts over anew.
   */
  cutover(options?: CutoverOptions): Promise<Deployment>;
  /** Reads the store alone. */
  status(): Promise<ReplicaStatus>;
  /**
   * Deletes what a killed run left behind, as every other verb also tries to.
   *
   * @throws `CLEANUP_FAILED`
   */
  cleanup(options?: CallOptions): Promise<void>;
  /**
   * Deletes the replica's volumes, restore points and state. The source and deployed machines stay.
   *
   * @throws `CLEANUP_FAILED`
   */
  remove(options?: CallOptions): Promise<void>;
  /** The steps of this replica, for lists of your own. */
  readonly steps: ReplicaSteps;
  /** The list behind each verb. */
  readonly verbs: ReplicaVerbs;
  /** Runs any list of steps with the replica's lease, journal and events, as `runSteps` does. */
  run<Input extends object, const Steps extends readonly Step[]>(
    steps: Steps & InOrder<Input, Steps>,
    options: ReplicaRunOptions<Input>,
  ): Promise<ValuesAfter<Input, Steps>>;
}

async function findConcerns(
  setup: ReplicaSetup,
  options: CheckOptions,
  onEvent: EventListener,
): Promise<Concern[]> {
  const context = contextOf({ signal: options.signal, onEvent });
  const deploy =
    options.deploy === false
      ? undefined
      : parseDocument(machineOptionsSchema, options.deploy ?? {}, 'deploy options');
  const asConcern = (error: unknown): Concern[] => {
    if (context.signal.aborted) throw abortError(context.signal);
    return [concernOf(error)];
  };
  try {
    const vm = await setup.source.getVm(setup.vm, context);
    const state = await peekState(setup);
    return [
      ...(await sourceConcerns(setup, { vm, shutsDown: options.shutsDown }, context).catch(asConcern)),
      ...(await targetConcerns(setup, { vm, state, sync: true, deploy }, context).catch(asConcern)),
      ...(await storageConcerns(setup, state, context).catch(asConcern)),
    ];
  } catch (error) {
    return asConcern(error);
  }
}

/**
 * Describes a replica. It touches neither the platforms nor the store until a verb is called.
 *
 * @throws `INVALID_INPUT`, or `UNSUPPORTED` if a provider follows another contract version.
 */
export function createReplica(options: ReplicaOptions): Replica {
  const setup = resolveSetup(options);
  const { id, store, target } = setup;
  const steps = createSteps(setup);
  const verbs = createVerbs(steps);
  const redact = createRedactor([setup.source, target, { secrets: () => setup.guest?.passphrases ?? [] }]);
  const onEvent: EventListener = (event) => setup.onEvent?.(redact.message(event));

  const run = createRunner(setup, { onEvent, redact, reachesSource: true });
  const runAtTarget = createRunner(setup, { onEvent, redact, reachesSource: false });

  const sync: Replica['sync'] = async ({ signal } = {}) => {
    const { restorePoint, copied } = await run(verbs.sync, { input: {}, signal });
    return { restorePoint, disks: copied };
  };
  const isStored = async (): Promise<boolean> => (await peekState(setup)).lastRestorePointId > 0;
  const repeat = (schedule: SyncSchedule, signal?: AbortSignal, cutsOver = false): Promise<RepeatedSyncs> =>
    repeatSyncs(
      { sync: () => sync({ signal }), isStored, cutsOver },
      schedule,
      contextOf({ signal, onEvent: shielded(onEvent) }),
    );

  const rehearse = async ({ deploy, signal }: CheckOptions): Promise<Omit<CheckReport, 'ok'>> => {
    try {
      const list = [steps.planRehearsal, steps.cloneVolumes, steps.morphGuest] as const;
      const { morph: guest } = await runAtTarget(list, { input: { request: deploy || {} }, signal });
      const warnings = guest?.warnings ?? [];
      return {
        concerns: warnings.map((message) => ({ severity: 'warning', code: 'guest', message })),
        guest,
      };
    } catch (error) {
      if (signal?.aborted) throw error;
      return { concerns: [concernOf(error)] };
    }
  };

  return {
    id,
    steps,
    verbs,
    run,
    async check(call = {}) {
      const found = await findConcerns(setup, call, onEvent);
      const { concerns: inGuest = [], ...rest } = call.inspectGuest ? await rehearse(call) : {};
      const concerns = [...found, ...inGuest].map(redact.message);
      return { ok: concerns.every(({ severity }) => severity !== 'error'), concerns, ...rest };
    },
    sync,
    syncRepeatedly: async ({ signal, ...schedule } = {}) =>
      repeat(parseDocument(scheduleSchema, schedule, 'sync schedule'), signal),
    async verify({ signal } = {}) {
      if ((await peekState(setup)).restorePoints.length === 0) {
        throw new DroverError(
          'NOT_FOUND',
          `The replica of ${setup.vm} has nothing to verify. Sync it first.`,
        );
      }
      return (await run(verbs.verify, { input: {}, signal })).verification;
    },
    async deploy({ signal, ...wanted } = {}) {
      const request = parseDocument(deployRequestSchema, wanted, 'deploy options');
      try {
        return (await runAtTarget(verbs.deploy, { input: { request }, signal })).deployment;
      } catch (error) {
        const deployment =
          isDroverError(error, 'ALREADY_EXISTS') && deploymentFor(await peekState(setup), request.requestId);
        if (!deployment) throw error;
        const plan = { start: willStart(setup, request) && !deployment.started };
        return (await runAtTarget([steps.startVm], { input: { plan, deployment }, signal })).deployment;
      }
    },
    cutover(call = {}) {
      const syncRepeatedly = (schedule: SyncSchedule, signal?: AbortSignal) => repeat(schedule, signal, true);
      return cutOver({ setup, steps, verbs, run, emit: shielded(onEvent), syncRepeatedly }, call);
    },
    status: async () => statusOf(store, id, await peekState(setup)),
    async cleanup({ signal } = {}) {
      await run([steps.deleteLeftovers], { input: {}, signal });
    },
    async remove({ signal } = {}) {
      await run([steps.deleteReplica], { input: {}, signal });
    },
  };
}
