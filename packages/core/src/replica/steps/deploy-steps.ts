import { z } from 'zod';
import type { DeployedVm, VmRequest, Volume } from '../../contracts/import-provider.js';
import type { MorphReport } from '../../contracts/morpher.js';
import { DroverError } from '../../errors.js';
import type { TargetDisk, TargetVm } from '../../model/vm.js';
import { targetVmSchema } from '../../model/vm-schema.js';
import { defineStep, type Step, type StepContext } from '../../steps/step.js';
import { mapConcurrently } from '../../toolkit/pool.js';
import { enforce, targetConcerns } from '../check.js';
import { markMachine } from '../cutover/marks.js';
import { morphedVm, runMorphers } from '../morph.js';
import {
  type AttachedDisk,
  attachedDisksSchema,
  type DeployRequest,
  deployRequestSchema,
} from '../options.js';
import { type Deployment, deploymentSchema, morphReportSchema, volumeSchema } from '../results.js';
import {
  callContext,
  loadState,
  type ReplicaSetup,
  targetVmOf,
  updateState,
  willEmulate,
  willMorph,
  willStart,
} from '../setup.js';
import { availablePoints, type ReplicaState, type StoredRestorePoint } from '../state.js';
import { lookForVolumes } from '../volumes/missing.js';
import { checkSnapshots } from '../volumes/preflight.js';

/** What a deployment is going to do. */
export interface DeployPlan {
  vm: TargetVm;
  /** The id of the restore point. */
  restorePoint: number;
  morph: boolean;
  start: boolean;
  emulatedDevices?: boolean;
  attachedDisks?: AttachedDisk[];
  requestId?: string;
}

/** A deployment's own volumes, in the order of the machine's disks. */
export interface Clones {
  volumes: Volume[];
  /** The ids of their journalled resources. */
  resources: string[];
}

/** Marks a run as a cutover whose source is off. */
export interface SourceShutdown {
  /** The journalled promise to power the source on again; empty if it was off already. */
  resources: string[];
  /** When it was asked to shut down, in ISO 8601; absent if it was off already. */
  requestedAt?: string;
}

/** The steps that make a machine from a restore point. None of them contacts the source. */
export interface DeploySteps {
  /** Picks the restore point, applies the maps and checks the target. */
  planDeployment: Step<{ request: DeployRequest; shutdown?: SourceShutdown }, { plan: DeployPlan }>;
  /** Picks the restore point for a morph that is only rehearsed, and checks nothing. */
  planRehearsal: Step<{ request: DeployRequest }, { plan: DeployPlan }>;
  /** Clones the restore point, so that the replica stays as it is. */
  cloneVolumes: Step<{ plan: DeployPlan }, { clones: Clones }>;
  /** Adapts the guest on the clones, if the plan says so. */
  morphGuest: Step<{ plan: DeployPlan; clones: Clones }, { morph?: MorphReport }>;
  /** Creates the machine, powered off. From here on, cleanup spares it. */
  createVm: Step<
    { plan: DeployPlan; clones: Clones; morph?: MorphReport; shutdown?: SourceShutdown },
    { deployment: Deployment }
  >;
  /** Powers the machine on, if the plan says so. */
  startVm: Step<{ plan: Pick<DeployPlan, 'start'>; deployment: Deployment }, { deployment: Deployment }>;
}

export const planSchema: z.ZodType<DeployPlan> = z.object({
  vm: targetVmSchema,
  restorePoint: z.int(),
  morph: z.boolean(),
  start: z.boolean(),
  emulatedDevices: z.boolean().optional(),
  attachedDisks: attachedDisksSchema.optional(),
  requestId: z.string().optional(),
});
export const shutdownSchema: z.ZodType<SourceShutdown> = z.object({
  resources: z.array(z.string()),
  requestedAt: z.string().optional(),
});
const clonesSchema = z.object({ volumes: z.array(volumeSchema), resources: z.array(z.string()) });

function pickRestorePoint(state: ReplicaState, id: number | undefined): StoredRestorePoint {
  const { vm } = state;
  const restorePoints = availablePoints(state);
  const found = restorePoints.findLast(({ point }) => id === undefined || point.id === id);
  if (!found) {
    const known = restorePoints.map(({ point }) => point.id).join(', ');
    const message = known
      ? `The replica of ${vm} has no restore point ${id}. It has: ${known}.`
      : `The replica of ${vm} has no complete restore point. Sync it first.`;
    throw new DroverError('NOT_FOUND', message);
  }
  if (id !== undefined || !found.point.suspect) return found;
  throw new DroverError(
    'CORRUPT_DATA',
    `The replica of ${vm} was found altered. Sync to repair it, or ask for restore point ` +
      `${found.point.id} by its id to deploy it as it is.`,
  );
}

function vmRequestOf(plan: DeployPlan, { volumes }: Clones, morph: MorphReport | undefined): VmRequest {
  const { attachedDisks = [], start } = plan;
  const vm = morphedVm(plan.vm, morph);
  const attached = attachedDisks.map(({ disk }) => ({ ...disk, boot: false, shareable: true }));
  return {
    vm: { ...vm, disks: [...vm.disks, ...attached] },
    volumes: [...volumes, ...attachedDisks.map(({ volume }) => volume)],
    start,
    emulatedDevices: morph?.emulatedDevices ?? plan.emulatedDevices,
  };
}

export function deploymentFor(state: ReplicaState, requestId: string | undefined): Deployment | undefined {
  if (requestId === undefined) return undefined;
  return state.deployments.find(({ deployment }) => deployment.requestId === requestId)?.deployment;
}

/** Records that a machine runs, which also completes the cutover that made it. */
export async function recordStart(
  setup: ReplicaSetup,
  deployment: Deployment,
  context: StepContext,
): Promise<Deployment> {
  const started = { ...deployment, started: true };
  // So far, the downtime was counted up to the machine's creation.
  if (started.downtimeMs !== undefined && !deployment.started)
    started.downtimeMs += Date.now() - Date.parse(started.createdAt);
  await updateState(setup, context.records, ({ deployments, cutover }) => {
    for (const each of deployments) if (each.deployment.vm.id === deployment.vm.id) each.deployment = started;
    if (cutover?.vmId === deployment.vm.id) cutover.done = true;
  });
  return started;
}

/** Takes deployed machines out of the journal, so that not even damaged state can have them deleted. */
export async function handOverDeployments(setup: ReplicaSetup, context: StepContext): Promise<void> {
  const { deployments, cutover } = await loadState(setup, context.records);
  const ids = [...deployments.flatMap(({ resources }) => resources), ...(cutover?.resources ?? [])];
  for (const id of ids) await context.resources('target').handOver({ id });
}

export function deploySteps(setup: ReplicaSetup): DeploySteps {
  const { target } = setup;
  return {
    planDeployment: defineStep({
      name: 'plan-deployment',
      input: z.object({ request: deployRequestSchema, shutdown: shutdownSchema.optional() }),
      output: z.object({ plan: planSchema }),
      volatile: true,
      async run({ request, shutdown }, context) {
        let state = await loadState(setup, context.records);
        const made = deploymentFor(state, request.requestId);
        if (made)
          throw new DroverError('ALREADY_EXISTS', `This request has made ${made.vm.name}. Give another id.`);
        // A cutover has just made its restore point, from volumes that it made sure of.
        if (!shutdown) {
          state = await lookForVolumes(setup, context, ({ missingSince }) => missingSince !== undefined);
          await checkSnapshots(setup, state, pickRestorePoint(state, request.restorePoint), context);
          state = await loadState(setup, context.records);
        }
        const { point } = pickRestorePoint(state, request.restorePoint);
        const concerns = await targetConcerns(
          setup,
          { vm: point.vm, state, sync: false, deploy: request },
          context,
        );
        if (point.consistency !== 'offline') {
          const message = `This is a point-in-time copy: what the source wrote after ${point.takenAt} is not in it.`;
          concerns.push({ severity: 'warning', code: 'point-in-time', message });
        }
        enforce(point.vm, concerns, context);
        const vm = targetVmOf(setup, point.vm, request);
        // A renamed copy lives beside the original, and must not claim its identity.
        if (!shutdown && vm.name !== point.vm.name) vm.uuid = undefined;
        return {
          plan: {
            vm,
            restorePoint: point.id,
            morph: willMorph(vm, request),
            start: willStart(setup, request),
            emulatedDevices: willEmulate(setup, vm, request) || undefined,
            attachedDisks: request.attachedDisks,
            requestId: request.requestId,
          },
        };
      },
    }),

    planRehearsal: defineStep({
      name: 'plan-rehearsal',
      input: z.object({ request: deployRequestSchema }),
      output: z.object({ plan: planSchema }),
      volatile: true,
      async run({ request }, { records }) {
        const { point } = pickRestorePoint(await loadState(setup, records), request.restorePoint);
        const vm = targetVmOf(setup, point.vm, request);
        return { plan: { vm, restorePoint: point.id, morph: willMorph(vm, request), start: false } };
      },
    }),

    cloneVolumes: defineStep({
      name: 'clone-volumes',
      input: z.object({ plan: planSchema }),
      output: z.object({ clones: clonesSchema }),
      async run({ plan: { vm, restorePoint } }, context) {
        const state = await loadState(setup, context.records);
        const { point, disks } = pickRestorePoint(state, restorePoint);
        // Release 1.0 stored no marks, and they must be older than anything that the machine is made of.
        if (!state.marks) await updateState(setup, context.records, () => undefined);
        const call = callContext(setup, context, 'target');
        const clone = (disk: TargetDisk, signal: AbortSignal): Promise<Volume> => {
          const snapshot = disks[point.vm.disks.findIndex(({ id }) => id === disk.id)]?.snapshot;
          if (snapshot) return target.cloneSnapshot({ vm, disk, snapshot }, { ...call, signal });
          throw new DroverError('NOT_FOUND', `Restore point ${restorePoint} has no disk ${disk.id}.`);
        };
        const volumes = await mapConcurrently(vm.disks, setup.parallelDisks, clone, context.signal);
        return { clones: { volumes, resources: call.resources.ids() } };
      },
    }),

    morphGuest: defineStep({
      name: 'morph-guest',
      input: z.object({ plan: planSchema, clones: clonesSchema }),
      output: z.object({ morph: morphReportSchema.optional() }),
      async run({ plan, clones }, context) {
        if (!plan.morph) return {};
        context.emit({ type: 'notice', severity: 'info', message: 'Adapting the guest.' });
        const report = await runMorphers(setup, plan.vm, clones.volumes, context);
        for (const message of report.warnings) context.emit({ type: 'notice', severity: 'warning', message });
        return { morph: report };
      },
    }),

    createVm: defineStep({
      name: 'create-vm',
      input: z.object({
        plan: planSchema,
        clones: clonesSchema,
        morph: morphReportSchema.optional(),
        shutdown: shutdownSchema.optional(),
      }),
      output: z.object({ deployment: deploymentSchema }),
      async run({ plan, clones, morph, shutdown }, context) {
        const before = await loadState(setup, context.records);
        // An earlier attempt's write may have landed although it reported failure.
        const made = before.deployments.find(({ resources }) =>
          clones.resources.some((id) => resources.includes(id)),
        );
        const keepSourceOff = (vm: DeployedVm, tracked: string[]): void => {
          const resources = tracked.filter((id) => !clones.resources.includes(id));
          if (shutdown) setup.attempts.set(context.records, { machine: { vm, resources } });
        };
        if (made) {
          keepSourceOff(made.deployment.vm, made.resources);
          return { deployment: made.deployment };
        }
        const { point } = pickRestorePoint(before, plan.restorePoint);
        const call = callContext(setup, context, 'target');
        const vm = await target.createVm(vmRequestOf(plan, clones, morph), call);
        const shared = clones.volumes.flatMap((volume, index) => {
          const disk = plan.vm.disks[index];
          return disk?.shareable ? [[disk.id, volume] as const] : [];
        });
        const now = new Date();
        const deployment = {
          vm,
          requestedName: plan.vm.name,
          ...(plan.requestId && { requestId: plan.requestId }),
          restorePoint: point.id,
          createdAt: now.toISOString(),
          pointInTime: point.consistency !== 'offline',
          started: false,
          ...(shutdown?.requestedAt && { downtimeMs: now.getTime() - Date.parse(shutdown.requestedAt) }),
          morph,
          ...(shared.length > 0 && { sharedVolumes: Object.fromEntries(shared) }),
        };
        // Recorded before it can run, so that no cleanup ever deletes a machine that holds new data.
        await updateState(setup, context.records, (state) => {
          state.deployments.push({ deployment, resources: [...clones.resources, ...call.resources.ids()] });
          if (shutdown)
            state.cutover = { vmId: deployment.vm.id, done: !plan.start, resources: shutdown.resources };
        });
        keepSourceOff(vm, call.resources.ids());
        return { deployment };
      },
    }),

    startVm: defineStep({
      name: 'start-vm',
      input: z.object({ plan: z.object({ start: z.boolean() }), deployment: deploymentSchema }),
      output: z.object({ deployment: deploymentSchema }),
      async run({ plan, deployment }, context) {
        await markMachine(setup, deployment.vm, 'deploy', context);
        await handOverDeployments(setup, context);
        if (!plan.start) return { deployment };
        await target.startVm?.(deployment.vm, context);
        return { deployment: await recordStart(setup, deployment, context) };
      },
    }),
  };
}
