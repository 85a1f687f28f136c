import { DroverError, type ProviderContext, type SnapshotRequest, type SourceSnapshot } from '@drover/core';
import { Findings } from '@drover/core/toolkit';
import { isFault } from '../api/soap.js';
import { untilSettled } from '../api/tasks.js';
import { labelOf, type VirtualDisk } from '../inventory/disks.js';
import { findRef, loadMachine } from '../inventory/find.js';
import { keepingDisks, type Machine } from '../inventory/machine.js';
import type { Setup } from '../setup.js';
import { chooseMethod, type Method } from '../transfer/choose-method.js';
import { type Details, disksIn, stampOf } from './details.js';
import { consolidate, takeSnapshot } from './lifecycle.js';
import { enableTracking, unreliableVersion, untrackedDisks } from './tracking.js';

/** A machine that is off needs no snapshot, except for the change ids that one brings. */
export function wantsSnapshot({ options }: Setup, machine: Machine, method: Method): boolean {
  if (machine.vm.powerState !== 'stopped') return true;
  const canHaveOne = !machine.isTemplate && machine.disks.every(({ isShared }) => !isShared);
  return (
    canHaveOne && method !== 'nfc' && (machine.asksForTracking || options.automatically_enable_cbt === true)
  );
}

/** Tracking that is turned on over snapshots, or that a revert to one has confused, omits writes without saying so. */
export const canTrustTracking = ({ snapshots }: Machine): boolean => snapshots.length === 0;

function methodFor(setup: Setup, machine: Machine): Method {
  const findings = new Findings();
  findings.concerns.push(...machine.vm.concerns);
  return findings.require(chooseMethod(setup.options, machine, findings));
}

async function settledMachine(
  { vim }: Setup,
  { vm }: SnapshotRequest,
  context: ProviderContext,
): Promise<Machine> {
  const ref = await findRef(vim, vm.id, context);
  await untilSettled(vim, ref, vm.name, context);
  const machine = await loadMachine(vim, ref, context);
  if (!machine.needsConsolidation) return machine;
  await consolidate(vim, machine, context);
  return loadMachine(vim, ref, context);
}

async function trackingOf(
  { vim, options }: Setup,
  others: Machine,
  disks: VirtualDisk[],
  { previous }: SnapshotRequest,
  context: ProviderContext,
): Promise<Pick<Details, 'changeIds' | 'sparse'>> {
  const tracked = disks.filter(({ changeId, isIndependent }) => changeId && !isIndependent);
  for (const disk of others.asksForTracking ? disks : [])
    if (!disk.changeId && !disk.isIndependent) {
      const message = `${labelOf(disk)} of ${others.vm.name} has no change id, so every sync reads all of it.`;
      context.emit({ type: 'notice', severity: 'warning', message });
    }
  if (tracked.length === 0 || (await unreliableVersion(vim, others, context)))
    return { changeIds: {}, sparse: [] };
  // Later passes and verification must not rest on this map, so that they find and mend whatever it left out.
  const isNew = ({ disk }: VirtualDisk): boolean => !previous?.vm.disks.some(({ id }) => id === disk.id);
  const maySkip = (options.skip_unallocated ?? true) && canTrustTracking(others);
  return {
    changeIds: Object.fromEntries(tracked.map(({ disk, changeId = '' }) => [disk.id, changeId])),
    sparse: tracked
      .filter((each) => maySkip && isNew(each) && each.datastore?.type === 'VMFS')
      .map(({ disk }) => disk.id),
  };
}

function atRest(machine: Machine, method: Method): SourceSnapshot {
  const stamps = Object.fromEntries(machine.disks.map((each) => [each.disk.id, stampOf(machine, each)]));
  const details: Details = { method, changeIds: {}, sparse: [], stamps };
  return { vm: machine.vm, consistency: 'offline', details };
}

export async function capture(
  setup: Setup,
  request: SnapshotRequest,
  context: ProviderContext,
): Promise<SourceSnapshot> {
  const { vim, options } = setup;
  const isWanted = (id: string): boolean => !request.excludedDisks?.includes(id);
  const whole = await settledMachine(setup, request, context);
  const before = keepingDisks(whole, isWanted);
  const method = methodFor(setup, before);
  if (!wantsSnapshot(setup, whole, method)) return atRest(before, method);

  const mayEnable = options.automatically_enable_cbt && canTrustTracking(before);
  const untracked = mayEnable ? await untrackedDisks(vim, before, context) : [];
  if (untracked.length > 0) await enableTracking(vim, before, untracked, context);
  const wasOff = before.vm.powerState === 'stopped';
  const taken = await takeSnapshot(setup, before, context).catch((error: unknown) => {
    if (!wasOff || !isFault(error, 'NoPermission', 'RestrictedVersion')) throw error;
  });
  if (!taken) return atRest(before, method);

  const { snapshot, after } = taken;
  const others = { ...after, snapshots: after.snapshots.filter((each) => each !== snapshot) };
  const disks = (await disksIn(vim, after, snapshot.ref, context)).filter(({ disk }) => isWanted(disk.id));
  const files = (list: VirtualDisk[]): string =>
    JSON.stringify(list.map((each) => [each.disk.id, each.files.at(-1)]));
  if (others.snapshots.length !== before.snapshots.length || files(disks) !== files(before.disks)) {
    const message = `The snapshots or disks of ${after.vm.name} were changed just as Drover took its own. Run it again.`;
    throw new DroverError('SOURCE_CHANGED', message, { retryable: true });
  }
  const tracking = await trackingOf(setup, others, disks, request, context);
  const loose = disks.filter(({ isIndependent }) => isIndependent);
  const stamps = Object.fromEntries(loose.map((each) => [each.disk.id, stampOf(after, each)]));
  // A snapshot without memory always says "poweredOff", so only the machine can tell.
  const isOff = wasOff && after.vm.powerState === 'stopped';
  return {
    vm: {
      ...before.vm,
      powerState: wasOff ? after.vm.powerState : before.vm.powerState,
      disks: disks.map(({ disk }) => disk),
    },
    consistency: isOff ? 'offline' : snapshot.isQuiesced ? 'quiesced' : 'crash',
    changeTokens: canTrustTracking(others) ? tracking.changeIds : {},
    details: { method, snapshot: snapshot.ref.id, stamps, ...tracking } satisfies Details,
  };
}
