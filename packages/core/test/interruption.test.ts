import { copyDisk, resetLedger } from '@drover/core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { noise } from '../../../test/support/files.js';
import { inCi, roundsOf } from '../../../test/support/rotation.js';
import { block, MemoryDisk } from './support/memory-disk.js';
import { memoryRecords, platformError, World } from './support/world.js';

// Few places and few values, so that blocks often return to what they held; the places span three ledger pages.
const places = [0, 1, 2, 31, 32, 33, 80, 4095, 4096, 4097, 8200];
const sizeBytes = 8200 * block + 512;
const edits = fc.array(fc.tuple(fc.constantFrom(...places), fc.nat(2), fc.nat(1)), {
  maxLength: 10,
  size: 'max',
});

function dice(seed) {
  const bytes = noise(seed, 4096);
  let at = 0;
  return (sides) => bytes[at++ % bytes.length] % sides;
}

/** Lets other calls overtake this one. */
async function dawdle(roll) {
  for (let turns = roll(4) * roll(8); turns > 0; turns--) await undefined;
}

test('syncs that are interrupted anywhere, while the source changes, always end identical', async () => {
  const round = fc.record({
    edits,
    ending: fc.constantFrom('kill', 'kill', 'fail', 'cancel', 'finish'),
    after: fc.nat(90),
    oddity: fc.constantFrom('', '', '', '', 'resize', 'swap disk', 'reset tracking'),
  });
  const endings = { interrupted: 0, finished: 0 };
  const scenario = async (seed, tracking, dirtyVolumes, rounds) => {
    const roll = dice(seed);
    const world = Object.assign(new World(), {
      tracking,
      dirtyVolumes,
      disks: new Map([['a', new MemoryDisk(sizeBytes)]]),
    });
    let restorable = { id: 0, content: undefined };
    for (const { edits, ending, after, oddity } of rounds) {
      if (oddity === 'resize') world.disks.get('a').sizeBytes = sizeBytes + 512 * roll(3);
      if (oddity === 'resize') world.disks.get('a').put(8200, 1);
      if (oddity === 'swap disk' && !world.disks.delete('b')) world.disks.set('b', new MemoryDisk(sizeBytes));
      if (oddity === 'reset tracking') world.history.clear();
      for (const [place, value, disk] of edits)
        (world.disks.get('ab'[disk]) ?? world.disks.get('a')).put(place, value);

      const controller = new AbortController();
      let calls = 0;
      world.onCall = async () => {
        const isNow = calls++ === after;
        await dawdle(roll);
        if (isNow && ending === 'kill') world.kill(() => roll(2) === 0);
        if (isNow && ending === 'cancel') controller.abort();
        if (isNow && ending === 'fail') throw platformError();
      };
      const result = await world
        .replica()
        .sync({ signal: controller.signal })
        .catch(() => undefined);
      endings[result ? 'finished' : 'interrupted']++;
      world.kill(() => roll(2) === 0);

      const id = (await world.replica().status()).restorePoints.at(-1)?.id ?? 0;
      if (result) expect(id).toBe(restorable.id + 1);
      if (id > restorable.id) restorable = { id, content: world.sourceContent() };
      if (id > 0) expect(await world.deployedContent()).toEqual(restorable.content);
    }
    await world.replica().sync();
    expect(await world.deployedContent()).toEqual(world.sourceContent());
    await world.replica().remove();
    expect(new Set(world.kinds())).toEqual(new Set(['clone', 'machine']));
    expect([...world.records.values()].flatMap((records) => [...records.keys()])).toEqual([]);
  };
  const rounds = fc.array(round, { minLength: 2, maxLength: 7 });
  await fc.assert(fc.asyncProperty(fc.nat(), fc.boolean(), fc.boolean(), rounds, scenario), {
    seed: 20,
    numRuns: roundsOf(200),
  });
  expect(Math.min(endings.interrupted, endings.finished)).toBeGreaterThan(roundsOf(150));
});

test('copies with checkpoints racing their writes survive a power cut at any call', inCi, async () => {
  const scenario = async (seed, rounds) => {
    const roll = dice(seed);
    const [source, target, stored] = [new MemoryDisk(sizeBytes), new MemoryDisk(sizeBytes), new Map()];
    await resetLedger(memoryRecords(stored), { sizeBytes, zeroed: true });
    for (const [changes, after] of [...rounds, [[], Number.POSITIVE_INFINITY]]) {
      for (const [place, value] of changes) source.put(place, value);
      let calls = 0;
      const gate = async () => {
        await dawdle(roll);
        if (calls++ >= after) throw new Error('killed');
      };
      const options = { ledger: memoryRecords(stored, gate), checkpointBytes: 1, concurrency: 1 + roll(4) };
      const stats = await copyDisk(source.reader(gate), target.writer(gate), options).catch(() => undefined);
      target.crash(() => roll(2) === 0);
      if (stats || after === Number.POSITIVE_INFINITY) expect(target.summary()).toEqual(source.summary());
    }
  };
  await fc.assert(
    fc.asyncProperty(fc.nat(), fc.array(fc.tuple(edits, fc.nat(50)), { minLength: 2 }), scenario),
    { seed: 21, numRuns: roundsOf(250) },
  );
});

test.each(['kill', 'fail'])(
  'a cutover that meets a %s at any call never loses the machine or leaks',
  async (ending) => {
    const measured = new World();
    await measured.replica().cutover();
    expect(measured.calls.length).toBeGreaterThan(50);
    for (let after = 0; after < measured.calls.length; after++) {
      const world = new World();
      let calls = 0;
      world.onCall = () => {
        if (calls++ !== after) return;
        if (ending === 'fail') throw platformError();
        world.kill();
      };
      await world
        .replica()
        .cutover()
        .catch(() => undefined);
      world.heal();
      await world.replica().cleanup();
      const machines = world.ofKind('machine');
      expect([world.vm.powerState, machines.length], measured.calls[after]).toBeOneOf([
        ['running', 0],
        ['stopped', 1],
      ]);

      if (machines.length === 0) world.disks.get('a').put(5, 55);
      await world.replica().cutover();
      await world.replica().remove();
      expect(world.kinds()).toEqual(['clone', 'machine']);
      expect(world.vm.powerState).toBe('stopped');
      expect(world.ofKind('machine')[0].running).toBe(true);
      expect(world.ofKind('clone')[0].disk.summary()).toEqual(world.disks.get('a').put(1, 99).summary());
    }
  },
);
