import {
  type CallOptions,
  type Concern,
  createLiveMigration,
  createReplica,
  type GuestOptions,
  type LiveMigration,
  type MachineOptions,
  type Maps,
  type Replica,
  type ReplicaOptions,
} from '@drover/core';
import { concernOf, createOwnReplica, diskLetters, type ReplicaOwner } from '@drover/core/toolkit';
import type { PlanSetup } from './setup.js';
import type { VmRecord } from './state/vm-record.js';
import type { Machine } from './survey/machine.js';
import { unmappedNetworks } from './survey/maps.js';

type Extras = Pick<ReplicaOptions, 'maps' | 'onEvent' | 'bandwidth' | 'parallelDisks'>;

/** It has core's own id, so that a plan goes on from what a single replica has copied, and the other way round. */
export const bareReplica = (
  { source, target, store }: PlanSetup,
  vm: string,
  onEvent?: Extras['onEvent'],
): Replica => createReplica({ source, target, store, vm, onEvent });

/** A plan deletes only a replica that it has made, and that nobody else has synced. */
function ownerOf(
  { id }: PlanSetup,
  { report, foundReplica }: VmRecord,
  onEvent: Extras['onEvent'],
): ReplicaOwner {
  const message =
    'Its replica stays, since it was also synced outside this plan. "drover remove" deletes it.';
  return {
    name: id,
    hasMade: ({ syncs }) => !foundReplica && syncs <= report.syncs,
    onKept: () => onEvent?.({ type: 'notice', severity: 'info', message }),
  };
}

export function removeReplica(
  setup: PlanSetup,
  vm: string,
  record: VmRecord,
  call: CallOptions,
): Promise<void> {
  const { source, target, store } = setup;
  const owner = ownerOf(setup, record, (event) => setup.onEvent?.({ ...event, vm: record.report.name }));
  return createOwnReplica({ source, target, store, vm }, owner).remove(call);
}

export const liveMigrationOf = (
  { source, target, store }: PlanSetup,
  vm: string,
  extras: Pick<Extras, 'maps' | 'onEvent'> = {},
): LiveMigration => createLiveMigration({ source, target, store, vm, ...extras });

/** Whether there is a new machine, which a run that was killed may not have noted. */
export async function hasMoved(setup: PlanSetup, vm: string): Promise<boolean> {
  if (setup.type === 'live') return (await liveMigrationOf(setup, vm).status()) !== 'none';
  return (await bareReplica(setup, vm).status()).cutover !== 'none';
}

/** Core counts only the disks that are copied. */
function rootDiskOf({ vm, disks, rootIndex, settings: { rootDisk } }: Machine): string | undefined {
  const root = vm.disks[rootIndex ?? -1];
  if (!root || root.id === rootDisk) return rootDisk;
  return rootDisk?.replace(/(?<=\/dev\/(?:sd|vd|hd|xvd))[a-z]+/, diskLetters(disks.indexOf(root)));
}

function guestOf(machine: Machine): GuestOptions {
  const { luks, nbdeClevis, scripts, preserveStaticIPs: keeps, skipGuestConversion } = machine.settings;
  const secrets = { passphrases: luks, clevis: nbdeClevis || undefined, scripts };
  // A raw copy keeps its addresses by itself, and its root is the disk to boot from.
  if (skipGuestConversion) return { ...secrets, network: keeps === false ? 'dhcp' : undefined };
  const network = keeps === undefined ? undefined : keeps ? 'keep' : 'dhcp';
  return { ...secrets, network, rootDisk: rootDiskOf(machine) };
}

/** A replica is made for each use, since thousands of them would fill the memory while they wait. */
export function replicaOf(setup: PlanSetup, machine: Machine, extras: Extras): Replica {
  const { source, target, store } = setup;
  const { vm, disks, record } = machine;
  const excludeDisks = vm.disks.filter((disk) => !disks.includes(disk)).map(({ id }) => id);
  return createOwnReplica(
    { source, target, store, vm: vm.id, excludeDisks, guest: guestOf(machine), ...extras },
    ownerOf(setup, record, extras.onEvent),
  );
}

export function requestOf({ target }: PlanSetup, machine: Machine): MachineOptions {
  const { vm, settings, names, lent, borrowed } = machine;
  const {
    targetPowerState: power = 'auto',
    skipGuestConversion = false,
    useCompatibilityMode = true,
  } = settings;
  const isOwn = ([id]: [string, string]): boolean => machine.disks.some((disk) => disk.id === id);
  const attachedDisks = borrowed.flatMap(({ disk, from }) => {
    const volume = from.record.sharedDisks?.[disk.sharedId ?? ''];
    return volume ? [{ disk: { ...disk, deviceName: names.disks?.[disk.id] }, volume }] : [];
  });
  const sharedDisks = lent.filter(({ to }) => to.length > 0).map(({ disk }) => disk.id);
  return {
    name: machine.targetName,
    morph: !skipGuestConversion,
    start: power === 'auto' ? vm.powerState !== 'stopped' && target.startVm !== undefined : power === 'on',
    size: settings.instanceType,
    bootDisk: vm.disks[machine.rootIndex ?? -1]?.id,
    emulatedDevices: skipGuestConversion && useCompatibilityMode,
    names: { ...names, disks: Object.fromEntries(Object.entries(names.disks ?? {}).filter(isOwn)) },
    ...(target.sharesVolumes && { sharedDisks, attachedDisks }),
  };
}

/** What the source and the target say about one machine, without what the survey has said for all. */
export async function askPlatforms(
  setup: PlanSetup,
  maps: Maps,
  machine: Machine,
  { signal }: CallOptions,
): Promise<Concern[]> {
  const unmapped = unmappedNetworks(setup, maps, machine).map((network) => [network, null]);
  const network_map = maps.network_map && { ...maps.network_map, ...Object.fromEntries(unmapped) };
  const extras = { maps: { ...maps, network_map } };
  try {
    const { concerns } =
      setup.type === 'live'
        ? await liveMigrationOf(setup, machine.vm.id, extras).check({ signal })
        : await replicaOf(setup, machine, extras).check({
            deploy: setup.type !== 'replica' && requestOf(setup, machine),
            shutsDown: setup.type === 'cold',
            signal,
          });
    return concerns.filter(({ code }) => code !== 'unused-mapping');
  } catch (error) {
    if (signal?.aborted) throw error;
    return [concernOf(error)];
  }
}
