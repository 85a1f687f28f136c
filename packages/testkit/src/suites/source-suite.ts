import assert from 'node:assert/strict';
import {
  createReplica,
  type ExportProvider,
  isDroverError,
  type SourceSnapshot,
  type Vm,
  vmSchema,
} from '@drover/core';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { faultCases, type Trial } from '../faults/each-fault.js';
import { FaultInjector, type Gate } from '../faults/gate.js';
import { gatedSource, mortalStore } from '../faults/through-gate.js';
import { MemoryDisk } from '../memory/memory-disk.js';
import { MemoryPlatform } from '../memory/memory-platform.js';
import { memoryStore } from '../memory/memory-store.js';
import type { ConformanceCase, PlatformFixture, SuiteOptions } from './case.js';
import { assertSame, checkReader, contentOf } from './disk-checks.js';
import { assertInventory, checkDeletion, checkLooksOnly, inventoryOf } from './provider-checks.js';
import { sampleDisks, sampleWrites } from './samples.js';
import { reportsSlowGuest, restartsSlowGuest, type SlowGuest } from './slow-guest.js';

/** A platform with one machine. */
export interface SourceFixture extends PlatformFixture {
  source: ExportProvider;
  /** The machine's name. */
  vm: string;
  /** Changes a disk as the guest would. `disk` counts from 0. */
  write(disk: number, offset: number, data: Buffer): void | Promise<void>;
  /** Makes the running guest slow over its next shutdown. Without it, no test of a slow guest runs. */
  slowGuest?(): SlowGuest;
}

/** Makes a fresh platform, whose machine's disks start with `disks` and are zero beyond, and whose calls pass `gate`. */
export type SourceSetUp = (request: {
  disks: Buffer[];
  gate: Gate;
}) => SourceFixture | Promise<SourceFixture>;

interface SourceTrial extends Trial {
  fixture: SourceFixture;
  source: ExportProvider;
  vm: Vm;
  /** What the disks hold. */
  models: MemoryDisk[];
  write(round: number): Promise<void>;
  assertReplicated(): Promise<void>;
  assertRemovable(): Promise<void>;
}

async function startTrial(setUp: SourceSetUp): Promise<SourceTrial> {
  const [faults, disks, peer] = [new FaultInjector(), sampleDisks(), new MemoryPlatform()];
  const fixture = await setUp({ disks: sampleDisks(), gate: faults });
  const close = async (): Promise<void> => fixture.close?.();
  const { source } = fixture;
  const [before, vm] = await Promise.all([inventoryOf(fixture), source.getVm(fixture.vm)]).catch(
    (error: unknown) => close().then(() => Promise.reject(error)),
  );
  const models = disks.map((content, index) =>
    MemoryDisk.from(content, Math.max(content.length, vm.disks[index]?.sizeBytes ?? 0)),
  );
  const replica = createReplica({
    source: gatedSource(source, faults),
    target: peer.target(),
    vm: fixture.vm,
    store: mortalStore(memoryStore(), faults),
    retry: { attempts: 2, delayMs: 0 },
  });
  return {
    ...{ faults, fixture, source, vm, models, replica, close },
    async write(round) {
      for (const { disk, offset, data } of sampleWrites(round)) {
        models[disk]?.write(data, offset);
        await fixture.write(disk, offset, data);
      }
    },
    async assertReplicated() {
      const copies = peer.machine((await replica.deploy({ morph: false, start: false })).vm.id).disks;
      for (const [index, model] of models.entries())
        assertSame(copies[index], model, `The replica of disk ${index}`);
    },
    async assertRemovable() {
      await replica.remove();
      await assertInventory(fixture, before, 'After the replica was removed');
    },
  };
}

async function findsMachines({ source, vm, models }: SourceTrial): Promise<void> {
  vmSchema.parse(vm);
  assert.equal(vm.disks.length, models.length, 'The machine has another number of disks than it was given.');
  assert.deepEqual(await source.getVm(vm.id), vm, 'The machine differs by id and by name.');
  const listed: string[] = [];
  for await (const each of source.listVms()) listed.push(vmSchema.parse(each).id);
  assert.equal(listed.filter((id) => id === vm.id).length, 1, 'The machine is not listed exactly once.');
  for (const name of [vm.name.slice(0, -1), `${vm.name}2`, '.*', '../*?[(&\'"%']) {
    await assert.rejects(
      async () => source.getVm(name),
      { code: 'NOT_FOUND' },
      `The name ${name} does not give NOT_FOUND.`,
    );
  }
}

function withSnapshot(
  { source, vm }: SourceTrial,
  work: (snapshot: SourceSnapshot, connect: () => ReturnType<ExportProvider['connect']>) => Promise<void>,
): Promise<void> {
  return closing(standaloneContext(source), async (context) => {
    const snapshot: SourceSnapshot = JSON.parse(JSON.stringify(await source.createSnapshot({ vm }, context)));
    await work(snapshot, () => source.connect(snapshot, context));
  });
}

function readsDisks(trial: SourceTrial): Promise<void> {
  return withSnapshot(trial, async ({ vm, consistency }, connect) => {
    assert.equal(
      consistency === 'offline',
      vm.powerState === 'stopped',
      'Only the snapshot of a stopped machine is "offline".',
    );
    const disks = await connect();
    await closing(disks, async () => {
      for (const [index, { id, sizeBytes }] of vm.disks.entries()) {
        const reader = await disks.openReader(id);
        await closing(reader, async () => {
          assert.equal(reader.sizeBytes, sizeBytes, 'A reader has another size than its disk.');
          await checkReader(reader, trial.models[index] ?? new MemoryDisk(0));
          const changes = await reader.changesSince?.('00000000-0000-4000-8000-000000000000');
          assert.ok(changes === undefined, 'Changes are listed for a token that it never gave.');
        });
        await reader.close();
      }
      await assert.rejects(async () => disks.openReader('no-such-disk'), { code: 'NOT_FOUND' });
      await disks.confirm?.();
    });
    await disks.close();
  });
}

function fixesTime(trial: SourceTrial): Promise<void> {
  return withSnapshot(trial, async ({ vm }, connect) => {
    const then = trial.models[0]?.clone() ?? new MemoryDisk(0);
    await trial.write(0);
    const read = async (): Promise<MemoryDisk> =>
      closing(await connect(), async (disks) => {
        const content = await closing(await disks.openReader(vm.disks[0]?.id ?? ''), contentOf);
        await disks.confirm?.();
        return content;
      });
    const content = await read().catch((error: unknown) =>
      isDroverError(error, 'SOURCE_CHANGED') ? then : Promise.reject(error),
    );
    assertSame(content, then, 'A snapshot that was read after later writes');
  });
}

async function replicates({
  replica,
  source,
  vm,
  write,
  assertReplicated,
  assertRemovable,
}: SourceTrial): Promise<void> {
  for (let round = 0; round < 3; round++) {
    await replica.sync();
    await assertReplicated();
    if (round === 1)
      assert.ok((await replica.verify()).identical, 'Verification finds differences after a sync.');
    await write(round);
  }
  assert.ok(!(await replica.verify()).identical, 'Verification misses what was written since the sync.');
  assert.equal((await source.getVm(vm.id)).powerState, vm.powerState, 'A sync changed the power state.');
  await assertRemovable();
}

async function leavesOut({ source, vm, models }: SourceTrial): Promise<void> {
  const [peer, excludeDisks] = [new MemoryPlatform(), vm.disks.slice(0, 1).map(({ id }) => id)];
  const replica = createReplica({
    source,
    target: peer.target(),
    vm: vm.id,
    store: memoryStore(),
    excludeDisks,
  });
  await replica.sync();
  const copies = peer.machine((await replica.deploy({ morph: false, start: false })).vm.id).disks;
  assert.equal(copies.length, 1, 'A disk that was left out is copied.');
  assertSame(copies[0], models[1] ?? new MemoryDisk(0), 'The disk after the one that was left out');
  await replica.remove();
}

async function cutsOver({ replica, source, vm, write, assertReplicated }: SourceTrial): Promise<void> {
  await replica.sync();
  await write(0);
  const cutover = replica.cutover({ morph: false });
  if (!source.power && vm.powerState !== 'stopped') return assert.rejects(cutover, { code: 'CHECK_FAILED' });
  assert.ok(!(await cutover).pointInTime, 'The cutover read a running machine.');
  await assertReplicated();
  const { power } = source;
  for (const _ of power ? ['first', 'again'] : []) {
    await power?.start(vm.id, standaloneContext(source));
    assert.equal(
      (await source.getVm(vm.id)).powerState,
      'running',
      'The machine does not run after a start.',
    );
  }
}

/** The tests that every `ExportProvider` must pass. */
export function sourceSuite(setUp: SourceSetUp, options: SuiteOptions = {}): ConformanceCase[] {
  const start = (): Promise<SourceTrial> => startTrial(setUp);
  const test = (name: string, body: (trial: SourceTrial) => Promise<void>): ConformanceCase => ({
    name,
    run: async () => closing(await start(), body),
  });
  const faultTests = (verb: string, isFirst: boolean): ConformanceCase[] =>
    faultCases(
      verb,
      options,
      start,
      async ({ replica, write, assertReplicated, assertRemovable }, survive) => {
        if (!isFirst) await replica.sync().then(() => write(0));
        await survive(
          (signal) => replica.sync({ signal }),
          () => write(1),
        );
        await assertReplicated();
        await assertRemovable();
      },
    );
  return [
    test('machines are listed, and found by id or exact name', findsMachines),
    test('checks and choices create nothing', ({ source, replica, fixture }) =>
      checkLooksOnly(source, replica, fixture)),
    test('a snapshot gives every disk, by extents and at any place', readsDisks),
    test('a snapshot does not show later writes', fixesTime),
    test('full and incremental syncs are identical, and leave nothing', replicates),
    test('a disk can be left out', leavesOut),
    test('a cutover reads a stopped machine, which can be started again', cutsOver),
    test('a slow guest is not stopped until it is off, and can then be started', reportsSlowGuest),
    ...(['cancelled', 'timed out, and left to cleanup'] as const).map((ending) =>
      test(`a slow guest runs again after a cutover that was ${ending}`, (trial) =>
        restartsSlowGuest(trial, ending)),
    ),
    test('only its own resources are deleted, and deleting can be repeated', ({ source, vm, fixture }) =>
      checkDeletion(source, fixture, (context) => source.createSnapshot({ vm }, context))),
    ...faultTests('a first sync', true),
    ...faultTests('a later sync', false),
  ];
}
