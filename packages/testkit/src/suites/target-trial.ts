import assert from 'node:assert/strict';
import {
  applyMaps,
  createReplica,
  type DeployedVm,
  type DeployRequest,
  type DiskReader,
  type ImportProvider,
  type OSMorpher,
  type Replica,
  type TargetVm,
} from '@drover/core';
import { closing } from '@drover/core/toolkit';
import type { Trial } from '../faults/each-fault.js';
import { FaultInjector, type Gate } from '../faults/gate.js';
import { gatedTarget, mortalStore } from '../faults/through-gate.js';
import { MemoryDisk } from '../memory/memory-disk.js';
import { MemoryPlatform } from '../memory/memory-platform.js';
import type { PlatformFixture } from './case.js';
import { assertSame, contentOf } from './disk-checks.js';
import { assertInventory, inventoryOf } from './provider-checks.js';
import { type RestorableStore, restorableStore } from './restorable-store.js';
import { sampleDisks, sampleWrites } from './samples.js';

/** A platform to deploy to. The suite's machine has 1 CPU, 512 MiB, two small disks, and a NIC on the network `lan`. */
export interface TargetFixture extends PlatformFixture {
  target: ImportProvider;
  /** Opens a deployed machine's disks in their order, without the provider. */
  openDisks(vm: DeployedVm): DiskReader[] | Promise<DiskReader[]>;
  /** Deletes a deployed machine and all that belongs to it, as its owner would. */
  deleteVm(vm: DeployedVm): void | Promise<void>;
  /** Whether a machine runs. Without it, the suite starts none. */
  isRunning?(vm: DeployedVm): boolean | Promise<boolean>;
  /** Whether deployments open a workbench, on which the suite changes nothing. Default `false`. */
  morphs?: boolean;
}

/** Makes a fresh platform whose calls pass `gate`. */
export type TargetSetUp = (request: { gate: Gate }) => TargetFixture | Promise<TargetFixture>;

export interface TargetTrial extends Trial {
  fixture: TargetFixture;
  target: ImportProvider;
  vm: TargetVm;
  disks: MemoryDisk[];
  store: RestorableStore;
  /** The same replica, as another process would reach it. */
  replicaThrough(target: ImportProvider): Replica;
  write(round: number): void;
  deploy(request?: DeployRequest & { signal?: AbortSignal | undefined }): Promise<DeployedVm>;
  assertHolds(vm: DeployedVm, expected?: MemoryDisk[]): Promise<void>;
  /** Deletes those that the replica has recorded. */
  deleteVms(): Promise<void>;
  assertRemovable(): Promise<void>;
}

const idleMorpher: OSMorpher = {
  contractVersion: 1,
  name: 'conformance',
  supports: 'any guest',
  family: 'linux',
  async morph({ workbench, vm }) {
    assert.equal(
      new Set(workbench.devices).size,
      vm.disks.length,
      'The workbench lacks a device for each disk.',
    );
    return { os: vm.os, found: [], changes: [], deferred: [], warnings: [] };
  },
};

export async function startTrial(setUp: TargetSetUp): Promise<TargetTrial> {
  const [faults, peer, deleted] = [new FaultInjector(), new MemoryPlatform(), new Set<string>()];
  const { vm, disks } = peer.addMachine(
    'web',
    sampleDisks().map((content) => MemoryDisk.from(content)),
  );
  const fixture = await setUp({ gate: faults });
  const { target, morphs = false } = fixture;
  const before = await inventoryOf(fixture);
  const store = restorableStore();
  const replicaThrough = (through: ImportProvider): Replica =>
    createReplica({
      source: peer.source(),
      target: through,
      vm: vm.name,
      store: mortalStore(store, faults),
      morphers: [idleMorpher],
      retry: { attempts: 2, delayMs: 0 },
    });
  const replica = replicaThrough(gatedTarget(target, faults));
  const deleteVms = async (): Promise<void> => {
    for (const { vm: machine } of (await replica.status()).deployments) {
      if (!deleted.has(machine.id)) await fixture.deleteVm(machine);
      deleted.add(machine.id);
    }
  };
  return {
    ...{ faults, fixture, target, disks, store, replica, replicaThrough, deleteVms },
    vm: applyMaps(vm, target.maps ?? {}, 'conformance'),
    close: async () => fixture.close?.(),
    write(round) {
      for (const { disk, offset, data } of sampleWrites(round)) disks[disk]?.write(data, offset);
    },
    deploy: async (request) =>
      (await replica.deploy({ morph: morphs, start: fixture.isRunning !== undefined, ...request })).vm,
    async assertHolds(machine, expected = disks) {
      const contents = await Promise.all(
        (await fixture.openDisks(machine)).map((reader) => closing(reader, contentOf)),
      );
      assert.equal(contents.length, expected.length, 'The deployed machine has another number of disks.');
      for (const [index, disk] of expected.entries())
        assertSame(contents[index], disk, `Deployed disk ${index}`);
    },
    async assertRemovable() {
      await deleteVms();
      await replica.remove();
      await assertInventory(fixture, before, 'After the machines and the replica were removed');
    },
  };
}
