import {
  DroverError,
  type ExportProvider,
  type ImportProvider,
  type ReplicaStatus,
  type StateStore,
} from '@drover/core';
import { findVm, toDroverError } from '@drover/core/toolkit';
import type { Invocation } from '../flags.js';
import { distinctNames, type Named } from '../machine-names.js';
import type { Receipts } from '../receipts.js';
import { nameOf, pickReplicas, selectVms } from '../selection.js';

/** Ends the id of a replica that a migration began. */
export const migrationSuffix = '.once';

/** What a command works between. */
export interface Sides {
  source: ExportProvider;
  target: ImportProvider;
  store: StateStore;
  /** Every replica from this source to this target. */
  stored: ReplicaStatus[];
  receipts: Receipts;
}

/** A machine that a command works on. */
export interface Subject extends Named {
  /** Absent if it has no replica. */
  replicaId?: string | undefined;
}

const subjectOf = (status: ReplicaStatus): Subject => ({
  id: status.vm,
  name: nameOf(status),
  replicaId: status.id,
});

/** A plan or a program may have made a replica beside that of an unfinished migration. */
function mainReplicas(stored: ReplicaStatus[]): ReplicaStatus[] {
  const ids = new Set(stored.map(({ id }) => id + migrationSuffix));
  return stored.filter(({ id }) => !ids.has(id));
}

export async function subjectsAtSource(
  { source, stored }: Sides,
  { flags, signal }: Invocation,
): Promise<Subject[]> {
  const vms = await selectVms(source, flags.vm, { signal });
  if (vms.length === 0)
    throw new DroverError(
      'NOT_FOUND',
      `${source.endpoint} holds no machines. Check the path, and how deep the files are.`,
    );
  const main = mainReplicas(stored);
  return vms.map(({ id, name }) => ({ id, name, replicaId: main.find(({ vm }) => vm === id)?.id }));
}

/** One for each machine. They need no source that answers. */
export const storedSubjects = ({ stored }: Sides, { flags }: Invocation): Subject[] =>
  pickReplicas(mainReplicas(stored), flags.vm).map(subjectOf);

/** One for each replica. */
export const everyStoredSubject = ({ stored }: Sides, { flags }: Invocation): Subject[] =>
  pickReplicas(stored, flags.vm).map(subjectOf);

/** A run whose state is lost may have left something on any machine of the source. */
export async function subjectsToClean(sides: Sides, invocation: Invocation): Promise<Subject[]> {
  const { source } = sides;
  const { flags, signal, show } = invocation;
  if (!source.findLeftovers) return everyStoredSubject(sides, invocation);
  const stored = sides.stored.map(subjectOf);
  const vms = await selectVms(source, undefined, { signal }).catch((error: unknown) => {
    if (signal.aborted) throw error;
    const message = `The source cannot be searched, so only what the state lists is deleted: ${toDroverError(error).message}`;
    show({ type: 'notice', severity: 'warning', message });
    return [];
  });
  const storedIds = new Set(stored.map(({ id }) => id));
  const all = [
    ...stored,
    ...vms.filter(({ id }) => !storedIds.has(id)).map(({ id, name }) => ({ id, name })),
  ];
  const machines = [...new Map(all.map((each) => [each.id, each])).values()];
  const chosen = flags.vm?.map((name) => findVm(machines, name, 'The source, like the stored state,').id);
  return all.filter(({ id }) => chosen?.includes(id) ?? true);
}

/** By id. They follow from all the machines there are, so that `--vm` changes none of them. */
export async function targetNames(
  subjects: Subject[],
  { source, target, stored, receipts }: Sides,
  { flags, signal }: Invocation,
  asksSource: boolean,
): Promise<Map<string, string>> {
  // An account may be allowed to see single machines only.
  const listed = asksSource && flags.vm ? await selectVms(source, undefined, { signal }).catch(() => []) : [];
  const everyone = [...stored.map(subjectOf), ...listed, ...subjects];
  const keptOwnName = stored.filter((status) =>
    status.deployments.some(({ requestedName }) => requestedName === nameOf(status)),
  );
  const given = new Map([
    ...keptOwnName.map((status) => [status.vm, nameOf(status)] as const),
    ...(await receipts.all()).filter(({ isNamed }) => !isNamed).map(({ vm, name }) => [vm, name] as const),
  ]);
  return distinctNames([...new Map(everyone.map((each) => [each.id, each])).values()], target, given);
}
