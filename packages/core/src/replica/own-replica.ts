import { z } from 'zod';
import type { CallOptions } from '../contracts/call.js';
import { defineStep, type Step, type StepContext } from '../steps/step.js';
import type { Records } from '../store/state-store.js';
import { storedDocument } from '../store/stored-document.js';
import type { ReplicaOptions } from './options.js';
import { createReplica, type Replica } from './replica.js';
import type { Deployment } from './results.js';
import { stateDocument } from './state.js';

/** Who syncs a replica for a purpose of their own, and deletes it afterwards. */
export interface ReplicaOwner {
  /** The same in every run. */
  name: string;
  /** Whether it has made a replica that names no owner, as those of release 1.0 do not. */
  hasMade(found: { syncs: number; deployments: Deployment[]; isCutOver: boolean }): boolean;
  /** Is told when `remove` leaves the replica. */
  onKept?(): void;
}

/** A replica whose `remove` deletes it only if nobody but its owner has synced it. */
export interface OwnReplica extends Replica {
  /** Whether `remove` would delete it now. It reads the store alone. */
  isOwn(): Promise<boolean>;
  /** Makes it a standing replica for good. */
  disown(options?: CallOptions): Promise<void>;
}

/** With no `owner`, the replica is a standing one. `points` names the restore points that the owner has saved. */
const ownerDocument = storedDocument<{ owner?: string | undefined; points: string[] }>(
  'owner',
  z.object({ owner: z.string().optional(), points: z.array(z.string()) }),
);

const nameOfPoint = (id: number, takenAt: string): string => `${id} ${takenAt}`;

async function readOwnership(get: Records['get'], owner: ReplicaOwner) {
  const [stored, noted] = await Promise.all([get(stateDocument.name), get(ownerDocument.name)]);
  const state = stored && stateDocument.decode(stored);
  const known = noted && ownerDocument.decode(noted);
  const { restorePoints = [], volumes = [], deployments = [], lastRestorePointId: syncs = 0 } = state ?? {};
  const points = restorePoints.map(({ point }) => nameOfPoint(point.id, point.takenAt));
  const found = {
    syncs,
    deployments: deployments.map((each) => each.deployment),
    isCutOver: !!state?.cutover,
  };
  const isOwn = known
    ? known.owner === owner.name && points.every((point) => known.points.includes(point))
    : volumes.length + points.length === 0 || owner.hasMade(found);
  return { isOwn, isNoted: known !== undefined, points, nextId: syncs + 1 };
}

function runFirst<Input extends object, Output extends object>(
  step: Step<Input, Output>,
  work: (input: Input, records: Records) => Promise<void>,
): void {
  const run = step.run.bind(step);
  step.run = (input, context) => work(input, context.records).then(() => run(input, context));
}

/**
 * Like {@link createReplica}, for a migration's own replica. Its steps note each restore point before they save it, so
 * that any other shows that somebody keeps the replica, whatever tool they use and wherever a run was killed.
 */
export function createOwnReplica(options: ReplicaOptions, owner: ReplicaOwner): OwnReplica {
  const replica = createReplica(options);
  const { steps, id } = replica;
  const ownershipIn = (records: Records) => readOwnership((name) => records.get(name), owner);
  runFirst(steps.prepareVolumes, async (_, records) => {
    const { isOwn, isNoted, points } = await ownershipIn(records);
    if (!isNoted) await ownerDocument.save(records, isOwn ? { owner: owner.name, points } : { points: [] });
  });
  runFirst(steps.saveRestorePoint, async ({ takenAt }, records) => {
    const { isOwn, points, nextId } = await ownershipIn(records);
    const mine = { owner: owner.name, points: [...points, nameOfPoint(nextId, takenAt)] };
    await ownerDocument.save(records, isOwn ? mine : { points: [] });
  });
  const runAlone = async (
    name: string,
    work: (context: StepContext) => Promise<unknown>,
    call: CallOptions,
  ) => {
    const nothing = z.object({});
    const run = (_: object, context: StepContext) => work(context).then(() => ({}));
    const step = defineStep({ name, input: nothing, output: nothing, volatile: true, run });
    await replica.run([{ ...step, retry: steps.deleteReplica.retry }], { input: {}, signal: call.signal });
  };
  // One lease covers the look and the deletion, so that no sync comes between them.
  const removeIfOwn = async (context: StepContext): Promise<unknown> => {
    if ((await ownershipIn(context.records)).isOwn) return steps.deleteReplica.run({}, context);
    owner.onKept?.();
    return steps.deleteLeftovers.run({}, context);
  };
  return {
    ...replica,
    isOwn: async () => (await readOwnership((name) => options.store.peek(id, name), owner)).isOwn,
    disown: (call = {}) =>
      runAlone('keep-replica', ({ records }) => ownerDocument.save(records, { points: [] }), call),
    remove: (call = {}) => runAlone(steps.deleteReplica.name, removeIfOwn, call),
  };
}
