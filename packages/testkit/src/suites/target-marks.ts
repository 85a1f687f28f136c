import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import type { DeployedVm, ImportProvider, Volume } from '@drover/core';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { assertStorable } from './provider-checks.js';
import { KiB, noise } from './samples.js';
import type { TargetTrial } from './target-trial.js';

/** Writes as a sync does: the mark comes first, and the transport is gone at the end. */
function writeTo(target: ImportProvider, volume: Volume, seed: number): Promise<void> {
  return closing(standaloneContext(target), async (context) => {
    await target.markVolume?.(volume, randomUUID(), context);
    await closing(await target.connect([volume], context), async (transport) =>
      closing(await transport.openWriter(volume.id), async (writer) => {
        await writer.write(noise(seed, 64 * KiB), 0);
        await writer.flush();
      }),
    );
  });
}

function readFrom(target: ImportProvider, volume: Volume): Promise<void> {
  return closing(standaloneContext(target), async (context) =>
    closing(await target.connect([volume], context), async (transport) =>
      closing(await transport.openReader(volume.id), (reader) => reader.read(Buffer.alloc(512), 0)),
    ),
  );
}

export async function stampsVolumes({ target, vm }: TargetTrial): Promise<void> {
  assert.ok(target.stampOf || !target.markVolume, 'It has markVolume, and no stampOf to read the mark.');
  // An uploaded volume is never written again.
  if (!target.stampOf || target.uploadVolume) return;
  const [disk] = vm.disks;
  assert.ok(disk);
  await closing(standaloneContext(target), async (context) => {
    const volume = await target.createVolume({ vm, disk }, context);
    const currentStamp = async (): Promise<string | undefined> => {
      const found = await target.stampOf?.(volume, context);
      assertStorable(target, found, 'A stamp');
      assert.ok(!found?.hasTouchedSnapshots, 'It reports touched snapshots, and nothing touched them.');
      return found?.stamp;
    };
    const stamps = [await currentStamp()];
    await closing(standaloneContext(target), async (older) => {
      for (const [seed, owner] of [older, context].entries()) {
        await writeTo(target, volume, seed);
        await target.snapshotVolume(volume, owner);
        const stamp = await currentStamp();
        assert.ok(!stamps.includes(stamp), 'After a write, the stamp is one that the volume had before.');
        stamps.push(stamp);
      }
      assert.equal(await currentStamp(), stamps.at(-1), 'The stamp changes by itself.');
    });
    assert.equal(await currentStamp(), stamps.at(-1), 'The stamp changes when a snapshot is deleted.');
    await readFrom(target, volume);
    assert.equal(await currentStamp(), stamps.at(-1), 'The stamp changes when the volume is read.');
    if (!target.markVolume) return;
    await target.markVolume(volume, randomUUID(), context);
    assert.ok(!stamps.includes(await currentStamp()), 'The stamp does not change with a mark.');
  });
}

async function switchesPower({ target, fixture }: TargetTrial, machine: DeployedVm): Promise<void> {
  const context = standaloneContext(target);
  const assertState = async (expected: 'running' | 'stopped', when: string): Promise<void> => {
    if (target.powerStateOf)
      assert.equal(await target.powerStateOf(machine, context), expected, `powerStateOf is wrong ${when}.`);
    if (fixture.isRunning)
      assert.equal(
        await fixture.isRunning(machine),
        expected === 'running',
        `The machine is not ${expected} ${when}.`,
      );
  };
  await assertState('stopped', 'before a start');
  if (!fixture.isRunning || !target.startVm) return;
  await target.startVm(machine, context);
  await assertState('running', 'after a start');
  if (!target.stopVm) return;
  await target.stopVm(machine, context);
  await assertState('stopped', 'after a stop');
}

/** Marks a machine, and gives it as a run that knows only the mark would find it. */
async function markAndFind(target: ImportProvider, machine: DeployedVm, mark: string): Promise<DeployedVm> {
  const context = standaloneContext(target);
  assert.ok(target.markVm && target.findMarkedVms, 'It has markVm, and no findMarkedVms.');
  for (const _ of ['first', 'again']) await target.markVm(machine, mark, context);
  for (const others of [[], [randomUUID()]])
    assert.deepEqual(await target.findMarkedVms(others, context), [], 'A machine is found without its mark.');
  const found = await target.findMarkedVms([randomUUID(), mark], context);
  assertStorable(target, found, 'A marked machine');
  assert.deepEqual(
    found.map((each) => [each.vm.id, each.vm.name, each.mark]),
    [[machine.id, machine.name, mark]],
    'The marked machine is not found exactly once, with its id, name and mark.',
  );
  return found[0]?.vm ?? machine;
}

export async function findsMarkedMachine(trial: TargetTrial): Promise<void> {
  const { target, replica } = trial;
  if (!target.markVm && !target.powerStateOf) return;
  const context = standaloneContext(target);
  const mark = randomUUID();
  // Core would put a mark of its own there, and a machine need not hold two.
  const unmarking = trial.replicaThrough(Object.assign(Object.create(target), { markVm: undefined }));
  await replica.sync();
  const { vm: deployed } = await unmarking.deploy({ morph: false, start: false });
  const machine = target.markVm ? await markAndFind(target, deployed, mark) : deployed;
  await switchesPower(trial, machine);
  await trial.deleteVms();
  assert.equal(await target.powerStateOf?.(machine, context), undefined, 'A deleted machine has a state.');
  assert.deepEqual((await target.findMarkedVms?.([mark], context)) ?? [], [], 'A deleted machine is found.');
  await trial.assertRemovable();
}
