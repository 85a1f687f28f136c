import assert from 'node:assert/strict';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { faultCases, type Survive } from '../faults/each-fault.js';
import { freezeWrites } from '../faults/freeze-writes.js';
import { MemoryDisk } from '../memory/memory-disk.js';
import type { ConformanceCase, SuiteOptions } from './case.js';
import { assertSame, checkReader, contentOf, exerciseWriter } from './disk-checks.js';
import { checkDeletion, checkLooksOnly } from './provider-checks.js';
import { followsGrowth, sparesForgottenMachine, survivesOlderState } from './target-history.js';
import { findsMarkedMachine, stampsVolumes } from './target-marks.js';
import { startTrial, type TargetSetUp, type TargetTrial } from './target-trial.js';

function keepsUploads({ target, vm, disks }: TargetTrial): Promise<void> {
  return closing(standaloneContext(target), async (context) => {
    const [[disk], [model]] = [vm.disks, disks];
    assert.ok(disk && model && target.uploadVolume);
    const volume = await target.uploadVolume({ vm, disk, reader: model.reader() }, context);
    await closing(await target.connect([volume], context), async (transport) =>
      closing(await transport.openReader(volume.id), (reader) => checkReader(reader, model)),
    );
  });
}

function keepsBytes(trial: TargetTrial): Promise<void> {
  const { target, vm } = trial;
  if (target.uploadVolume) return keepsUploads(trial);
  return closing(standaloneContext(target), async (context) => {
    const [disk] = vm.disks;
    assert.ok(disk);
    const volume = await target.createVolume({ vm, disk }, context);
    assert.ok(volume.sizeBytes >= disk.sizeBytes, 'The volume is smaller than its disk.');
    const transport = await target.connect([volume], context);
    await closing(transport, async () => {
      const content = await closing(await transport.openReader(volume.id), contentOf);
      if (volume.zeroed)
        assertSame(content, new MemoryDisk(disk.sizeBytes), 'A volume that claims to be zeroed');
      const model = MemoryDisk.from(content.read(0, disk.sizeBytes));
      await exerciseWriter(transport, volume.id, model);
      await closing(await transport.openReader(volume.id), (reader) => checkReader(reader, model));
    });
    await transport.close();
    assert.equal(
      (await target.hasVolume?.(volume, context)) ?? true,
      true,
      'hasVolume denies a volume that exists.',
    );
    await context.close();
    assert.equal(
      (await target.hasVolume?.(volume, context)) ?? false,
      false,
      'hasVolume finds a deleted volume.',
    );
  });
}

async function replicates(trial: TargetTrial): Promise<void> {
  const { replica, fixture, disks, write, deploy, assertHolds } = trial;
  await replica.sync();
  write(0);
  const { restorePoint } = await replica.sync();
  const older = disks.map((disk) => disk.clone());
  write(1);
  await replica.sync();
  assert.ok((await replica.verify()).identical, 'Verification finds differences after a sync.');
  const name = `a/../b 'c' "d" <é> $(e) .*`;
  const stopped = await deploy({ restorePoint: restorePoint.id, name, start: false });
  assert.equal(stopped.name, trial.target.machineName?.(name) ?? name, 'machineName gives another name.');
  assert.ok(!(await fixture.isRunning?.(stopped)), 'A machine that was not to start runs.');
  await assertHolds(stopped, older);
  await trial.deleteVms();

  const machine = await deploy();
  assert.ok((await fixture.isRunning?.(machine)) ?? true, 'The machine does not run after a start.');
  const deployed = disks.map((disk) => disk.clone());
  write(2);
  await replica.sync();
  await replica.remove();
  await assertHolds(machine, deployed);
  await fixture.deleteVm(machine);
  await trial.assertRemovable();
}

async function outlivesFrozenRun(trial: TargetTrial): Promise<void> {
  const { replica, target, store, write, deploy, assertHolds } = trial;
  // Such a target is written to only before its volume is a replica's.
  if (target.uploadVolume) return;
  await replica.sync();
  write(0);
  const late = freezeWrites(target);
  const lateRun = assert.rejects(
    trial.replicaThrough(late.target).sync(),
    'A run that lost its lease succeeded.',
  );
  try {
    await Promise.race([late.frozen, lateRun]);
    store.expire(replica.id);
    write(1);
    await replica.sync();
  } finally {
    late.thaw();
    await lateRun;
  }
  await replica.sync();
  await assertHolds(await deploy({ morph: false }));
  await trial.assertRemovable();
}

async function revokesCutover({ replica, target, fixture, assertRemovable }: TargetTrial): Promise<void> {
  const request = { morph: false, start: fixture.isRunning !== undefined };
  const { deployment } = await replica.run(replica.verbs.cutover, { input: { request, revocable: true } });
  if (target.stopVm) {
    await closing(standaloneContext(target), async (context) => target.stopVm?.(deployment.vm, context));
    assert.ok(!(await fixture.isRunning?.(deployment.vm)), 'The machine runs after it was stopped.');
  }
  if (target.stopVm || !target.startVm) await replica.run([replica.steps.revokeCutover], { input: {} });
  await assertRemovable();
}

async function judgesSize({ replica, target }: TargetTrial): Promise<void> {
  const { concerns } = await replica.check({ deploy: { morph: false, start: false, size: 'no-such-size' } });
  const severities = concerns
    .filter(({ message }) => message.includes('no-such-size'))
    .map((each) => each.severity);
  assert.deepEqual(
    severities,
    [target.takesSize ? 'error' : 'warning'],
    'A size that does not exist is not named.',
  );
}

function deletesItsOwn({ target, vm, fixture }: TargetTrial): Promise<void> {
  return checkDeletion(target, fixture, async (context) => {
    const results = [];
    for (const disk of vm.disks) {
      const volume = await target.createVolume({ vm, disk }, context);
      const snapshot = await target.snapshotVolume(volume, context);
      results.push({ volume, snapshot, clone: await target.cloneSnapshot({ vm, disk, snapshot }, context) });
    }
    return [
      results,
      await target.createVm({ vm, volumes: results.map(({ clone }) => clone), start: false }, context),
    ];
  });
}

const scenes: Record<string, (trial: TargetTrial, survive: Survive) => Promise<void>> = {
  async 'a first sync'({ replica, write, deploy, assertHolds }, survive) {
    await survive(
      (signal) => replica.sync({ signal }),
      async () => write(0),
    );
    await assertHolds(await deploy({ morph: false }));
  },
  async 'a deployment'({ replica, deploy, deleteVms, assertHolds }, survive) {
    await replica.sync();
    await survive((signal) => deploy({ signal }), deleteVms);
    const machine = (await replica.status()).deployments.at(-1)?.vm;
    assert.ok(machine);
    await assertHolds(machine);
  },
  async 'a removal'({ replica }, survive) {
    await replica.sync();
    await survive((signal) => replica.remove({ signal }));
  },
};

/** The tests that every `ImportProvider` must pass. */
export function targetSuite(setUp: TargetSetUp, options: SuiteOptions = {}): ConformanceCase[] {
  const start = (): Promise<TargetTrial> => startTrial(setUp);
  const test = (name: string, body: (trial: TargetTrial) => Promise<void>): ConformanceCase => ({
    name,
    run: async () => closing(await start(), body),
  });
  return [
    test('checks and choices create nothing', ({ target, replica, fixture }) =>
      checkLooksOnly(target, replica, fixture, fixture.morphs)),
    test('a size that does not exist is named', judgesSize),
    test('a volume is large enough, is zero if it says so, and keeps what is written', keepsBytes),
    test('each restore point deploys as it was, and the machine outlives the replica', replicates),
    test('a machine can be stopped twice, and a cutover that is revoked leaves nothing', revokesCutover),
    test('what a run writes after losing its lease reaches no restore point', outlivesFrozenRun),
    test('a stamp changes with a write or a mark, and with nothing else', stampsVolumes),
    test('a marked machine is found by its mark alone, until it is deleted', findsMarkedMachine),
    test(
      'a disk that grows is not sent again if it can be forked, and older restore points still deploy',
      followsGrowth,
    ),
    test('state that has gone back in time gives no wrong disk', survivesOlderState),
    test('state that has gone back in time deletes no marked machine', sparesForgottenMachine),
    test('only its own resources are deleted, and deleting can be repeated', deletesItsOwn),
    ...Object.entries(scenes).flatMap(([verb, scene]) =>
      faultCases(verb, options, start, (trial, survive) => scene(trial, survive).then(trial.assertRemovable)),
    ),
  ];
}
