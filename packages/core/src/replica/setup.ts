import { createHash, randomUUID } from 'node:crypto';
import type { Morphing } from '../contracts/import-provider.js';
import type { GuestNeeds, OSMorpher } from '../contracts/morpher.js';
import type { Provider, ProviderContext } from '../contracts/provider.js';
import { DroverError } from '../errors.js';
import { applyMaps } from '../model/apply-maps.js';
import type { Maps } from '../model/maps.js';
import { applyNames } from '../model/names.js';
import type { TargetVm, Vm } from '../model/vm.js';
import type { ResourceScope, StepContext } from '../steps/step.js';
import type { Records } from '../store/state-store.js';
import { parseDocument } from '../toolkit/documents.js';
import type { CutoverAttempt } from './cutover/attempt.js';
import { withoutDisks } from './exclude-disks.js';
import { type MachineOptions, type ReplicaOptions, replicaOptionsSchema } from './options.js';
import { type EndpointRef, type ReplicaState, stateDocument } from './state.js';

/** A replica's options with the defaults filled in: what all its steps share. */
export interface ReplicaSetup extends ReplicaOptions {
  id: string;
  maps: Maps;
  morphers: readonly OSMorpher[];
  parallelDisks: number;
  /** By a run's records: how far its cutover has come. */
  attempts: WeakMap<Records, CutoverAttempt>;
}

const refOf = ({ name, endpoint }: Provider): EndpointRef => ({ provider: name, endpoint });

function defaultId({ source, target, vm }: ReplicaOptions): string {
  const digest = createHash('sha256').update(JSON.stringify([refOf(source), refOf(target), vm]));
  return `${vm.replace(/[^\w-]+/g, '_').slice(0, 40)}-${digest.digest('hex').slice(0, 12)}`;
}

export function resolveSetup(options: ReplicaOptions): ReplicaSetup {
  parseDocument(replicaOptionsSchema, options, 'replica options');
  const { source, target } = options;
  const morphers = options.morphers ?? target.morphing?.morphers ?? [];
  for (const { name, contractVersion } of [source, target, ...morphers]) {
    if (contractVersion === 1) continue;
    throw new DroverError(
      'UNSUPPORTED',
      `"${name}" follows contract ${contractVersion}, and this core knows contract 1. Upgrade the older of the two.`,
    );
  }
  for (const [{ name, workers }, pool] of [
    [source, options.sourceWorkers],
    [target, options.targetWorkers],
  ] as const) {
    if (pool && !workers)
      throw new DroverError('INVALID_INPUT', `${name} uses no workers with these options. Give it no pool.`);
  }
  return {
    ...options,
    source: options.excludeDisks?.length ? withoutDisks(source, options.excludeDisks) : source,
    id: options.id ?? defaultId(options),
    maps: { ...target.maps, ...options.maps },
    morphers,
    parallelDisks: options.parallelDisks ?? 4,
    attempts: new WeakMap(),
  };
}

/** The stored state, or a fresh one. Refuses another replica's, whose resources these providers must not touch. */
export function stateFrom(setup: ReplicaSetup, content: Uint8Array | undefined): ReplicaState {
  const identity = { source: refOf(setup.source), target: refOf(setup.target), vm: setup.vm };
  if (!content)
    return { ...identity, volumes: [], restorePoints: [], lastRestorePointId: 0, deployments: [] };
  const state = stateDocument.decode(content);
  const sameTarget = JSON.stringify(state.target) === JSON.stringify(identity.target);
  if (sameTarget && state.source.provider === identity.source.provider) return { ...state, ...identity };
  throw new DroverError(
    'INVALID_STATE',
    `The state "${setup.id}" belongs to a replica from ${state.source.provider} to ${state.target.endpoint}. ` +
      'Use those endpoints, or another id.',
  );
}

export async function loadState(setup: ReplicaSetup, records: Records): Promise<ReplicaState> {
  return stateFrom(setup, await records.get(stateDocument.name));
}

export async function peekState(setup: ReplicaSetup): Promise<ReplicaState> {
  return stateFrom(setup, await setup.store.peek(setup.id, stateDocument.name));
}

export async function updateState(
  setup: ReplicaSetup,
  records: Records,
  change: (state: ReplicaState) => void,
): Promise<ReplicaState> {
  const state = await loadState(setup, records);
  // With the first write, so that no earlier state can name anything that a marked machine has.
  state.marks ??= { cutover: randomUUID(), revocable: randomUUID(), deploy: randomUUID() };
  change(state);
  await stateDocument.save(records, state);
  return state;
}

/** A context for one provider call, which remembers the resources tracked during it. */
export function callContext(
  setup: ReplicaSetup,
  context: StepContext,
  owner: 'source' | 'target',
  signal: AbortSignal = context.signal,
): ProviderContext & { resources: ResourceScope } {
  const workers = owner === 'source' ? setup.sourceWorkers : setup.targetWorkers;
  return { signal, emit: context.emit, resources: context.resources(owner), workers };
}

export function targetVmOf(
  setup: ReplicaSetup,
  vm: Vm,
  { name = vm.name, maps, names, size, bootDisk, sharedDisks = [] }: MachineOptions = {},
): TargetVm {
  const nics = vm.nics.map((nic) =>
    setup.target.replacesMacs ? { ...nic, mac: undefined, sourceMac: nic.mac } : nic,
  );
  const mapped = { ...applyMaps({ ...vm, nics }, { ...setup.maps, ...maps }, `${setup.id}\n${name}`), name };
  const disks = mapped.disks.map((disk) => ({
    ...disk,
    ...(bootDisk !== undefined && { boot: disk.id === bootDisk }),
    ...(sharedDisks.includes(disk.id) && { shareable: true }),
  }));
  const wanted = { ...mapped, disks, ...(size && setup.target.takesSize && { size }) };
  return names ? applyNames(wanted, names) : wanted;
}

export function willStart(setup: ReplicaSetup, options: MachineOptions): boolean {
  return options.start ?? setup.target.startVm !== undefined;
}

/** A machine with no disks has no guest to adapt. */
export function willMorph(vm: Vm, options: MachineOptions): boolean {
  return (options.morph ?? true) && vm.disks.length > 0;
}

/** Morphing decides this itself, from the drivers that it finds. */
export function willEmulate({ target }: ReplicaSetup, vm: TargetVm, options: MachineOptions): boolean {
  const isWanted = options.emulatedDevices === true && !willMorph(vm, options);
  return isWanted && target.morphing?.needs(vm).canEmulateDevices === true;
}

/** What the target asks for, with the owner's wish for the network where that can be met. */
export function needsOf({ guest }: ReplicaSetup, morphing: Morphing, vm: TargetVm): GuestNeeds {
  const needs = morphing.needs(vm);
  return guest?.network && !needs.macsAreUnknown ? { ...needs, network: guest.network } : needs;
}

/** Those for the family that the source names. */
export function morphersFor(setup: ReplicaSetup, vm: Vm): OSMorpher[] {
  return setup.morphers.filter(({ family }) => vm.os.family === 'unknown' || vm.os.family === family);
}
