import { bandwidthLimit, compareDisks, copyDisk, DroverError, resetLedger } from '@drover/core';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { roundsOf } from '../../../test/support/rotation.js';
import { IndexSet } from '../src/copy/index-set.js';
import { block, MemoryDisk } from './support/memory-disk.js';
import { memoryRecords, platformError } from './support/world.js';

const dense = (blocks) =>
  Array.from({ length: blocks }).reduce(
    (disk, _, index) => disk.put(index, 1 + (index % 250)),
    new MemoryDisk(blocks * block),
  );

async function emptyTarget(sizeBytes, stored = new Map()) {
  const ledger = memoryRecords(stored);
  await resetLedger(ledger, { sizeBytes, zeroed: true });
  return { target: new MemoryDisk(sizeBytes), ledger, stored };
}

/** A gate that throws on the nth call of that name. */
const failing = (name, nth) => {
  let count = 0;
  return async (call) => {
    if (call === name && ++count === nth) throw platformError();
  };
};

test('T1: holes and zero blocks are zeroed on a target that is not known to be clean', async () => {
  const source = new MemoryDisk(8 * block).put(0, 1);
  source.blocks.set(2, Buffer.alloc(block));
  const target = dense(8);
  expect(await copyDisk(source.reader(), target.writer())).toMatchObject({
    bytesRead: 2 * block,
    bytesWritten: block,
    bytesZeroed: 7 * block,
  });
  expect(target.summary()).toEqual(source.summary());
});

test('T1: zeroes are skipped on a clean target, but never on a repeated copy', async () => {
  const source = dense(4).put(1, 0);
  const { target, ledger } = await emptyTarget(source.sizeBytes);
  expect(await copyDisk(source.reader(), target.writer(), { ledger })).toMatchObject({ bytesZeroed: 0 });
  source.put(2, 0);
  expect(await copyDisk(source.reader(), target.writer(), { ledger, zeroed: true })).toMatchObject({
    bytesSent: 0,
    bytesZeroed: block,
  });
  expect(target.summary()).toEqual(source.summary());
});

test('a later copy sends only the blocks that differ, also the short last one', async () => {
  const source = new MemoryDisk(40 * block + 100).put(0, 1).put(17, 2).put(40, 3);
  const { target, ledger } = await emptyTarget(source.sizeBytes);
  await copyDisk(source.reader(), target.writer(), { ledger });
  source.put(17, 9).put(40, 9);
  expect(await copyDisk(source.reader(), target.writer(), { ledger })).toMatchObject({
    bytesSent: block + 100,
  });
  expect(target.summary()).toEqual(source.summary());
});

test.each([true, false])(
  'a block goes from A to B, the run dies, and the source is back at A (B lost: %s)',
  async (isLost) => {
    const source = dense(4);
    const { target, ledger } = await emptyTarget(source.sizeBytes);
    await copyDisk(source.reader(), target.writer(), { ledger });
    await failsWith(
      copyDisk(source.clone().put(2, 77).reader(), target.writer(failing('flush', 1)), { ledger }),
      'PLATFORM_FAILED',
    );
    target.crash(() => isLost);
    expect(await copyDisk(source.reader(), target.writer(), { ledger })).toMatchObject({ bytesSent: block });
    expect(target.summary()).toEqual(source.summary());
  },
);

test('a resumed copy does not resend what was flushed', async () => {
  const source = dense(320);
  const { target, ledger } = await emptyTarget(source.sizeBytes);
  const options = { ledger, concurrency: 1 };
  await failsWith(copyDisk(source.reader(failing('read', 8)), target.writer(), options), 'PLATFORM_FAILED');
  target.crash(() => true);
  expect(await copyDisk(source.reader(), target.writer(), options)).toMatchObject({ bytesSent: 96 * block });
  expect(target.summary()).toEqual(source.summary());
});

test('T12: after a dropped connection, a flush that succeeds vouches for nothing', async () => {
  const source = dense(128);
  const { target, ledger } = await emptyTarget(source.sizeBytes);
  let writes = 0;
  const dropping = target.writer(async (call) => {
    if (call !== 'write' || ++writes !== 3) return;
    target.crash(() => true);
    throw platformError();
  });
  await failsWith(copyDisk(source.reader(), dropping, { ledger, concurrency: 1 }), 'PLATFORM_FAILED');
  expect(await copyDisk(source.reader(), target.writer(), { ledger })).toMatchObject({
    bytesSent: 128 * block,
  });
  expect(target.summary()).toEqual(source.summary());
});

test('T12: success comes only after every write in flight is flushed', async () => {
  const [source, target] = [dense(200), new MemoryDisk(200 * block)];
  let delay = 0;
  const slow = target.writer(() => new Promise((resolve) => setTimeout(resolve, delay++ % 5)));
  await copyDisk(source.reader(), slow, { checkpointBytes: block });
  target.crash(() => true);
  expect(target.summary()).toEqual(source.summary());
});

test('T13: a target that is too small is refused before any write', async () => {
  const target = new MemoryDisk(4 * block - 512);
  await failsWith(copyDisk(dense(4).reader(), target.writer()), 'NO_SPACE', 'larger target');
  expect(target.blocks.size).toBe(0);
});

test('T15: one huge extent is moved in bounded requests, a bounded number at a time', async () => {
  const sizeBytes = 2 ** 30;
  const seen = { largest: 0, active: 0, mostActive: 0, total: 0 };
  const reader = { sizeBytes, extents: (range) => [range], read: async (buffer) => void buffer.fill(1) };
  const write = async ({ length }) => {
    seen.mostActive = Math.max(seen.mostActive, ++seen.active);
    await new Promise(setImmediate);
    Object.assign(seen, {
      largest: Math.max(seen.largest, length),
      active: seen.active - 1,
      total: seen.total + length,
    });
  };
  await copyDisk(reader, { sizeBytes, write, flush: async () => {} }, { concurrency: 5 });
  expect(seen).toEqual({ largest: 2 ** 21, active: 0, mostActive: 5, total: sizeBytes });
});

test('a sparse disk of 2 TiB costs only its data, in reads and in state', async () => {
  const source = new MemoryDisk(2 ** 41)
    .put(0, 1)
    .put(2 ** 16, 2)
    .put(2 ** 25 - 1, 3);
  const { target, ledger, stored } = await emptyTarget(source.sizeBytes);
  expect(await copyDisk(source.reader(), target.writer(), { ledger })).toMatchObject({
    bytesRead: 3 * block,
    bytesZeroed: 0,
  });
  expect(target.summary()).toEqual(source.summary());
  expect(stored.size).toBe(4);
});

test('T1: a dirty target of 2 TiB is zeroed once, and remembered in little state', async () => {
  const source = new MemoryDisk(2 ** 41).put(5000, 1);
  const [target, stored] = [new MemoryDisk(2 ** 41).put(0, 2).put(2 ** 24, 3), new Map()];
  const copy = () => copyDisk(source.reader(), target.writer(), { ledger: memoryRecords(stored) });
  expect([(await copy()).bytesZeroed, (await copy()).bytesZeroed, stored.size]).toEqual([
    2 ** 41 - block,
    0,
    2,
  ]);
  expect(target.summary()).toEqual(source.summary());
});

test('data in more pages than are kept in memory is remembered whole', async () => {
  const source = new MemoryDisk(2 ** 38);
  for (let page = 0; page < 700; page++) source.put(page * 4096 + page, 1 + (page % 200));
  const { target, ledger } = await emptyTarget(source.sizeBytes);
  await copyDisk(source.reader(), target.writer(), { ledger });
  source.put(0, 0).put(699 * 4097, 250);
  expect(await copyDisk(source.reader(), target.writer(), { ledger })).toMatchObject({
    bytesSent: block,
    bytesZeroed: block,
  });
  expect(target.summary()).toEqual(source.summary());
});

test('a damaged ledger page costs a recopy, never a wrong disk', async () => {
  const source = dense(4);
  const { target, ledger, stored } = await emptyTarget(source.sizeBytes);
  await copyDisk(source.reader(), target.writer(), { ledger });
  stored.get('page-0')[1] = 1;
  source.put(1, 0);
  expect(await copyDisk(source.reader(), target.writer(), { ledger })).toMatchObject({
    bytesSent: 3 * block,
  });
  expect(target.summary()).toEqual(source.summary());
});

describe('an allocation map that fails', () => {
  test('is read as data when the platform is at fault', async () => {
    const [source, target, events] = [dense(4).put(1, 0), new MemoryDisk(4 * block), []];
    const stats = await copyDisk(source.reader(failing('extents', 1)), target.writer(), {
      onEvent: (event) => events.push(event),
    });
    expect(stats.bytesRead).toBe(4 * block);
    expect(events).toContainEqual(expect.objectContaining({ severity: 'warning' }));
    expect(target.summary()).toEqual(source.summary());
  });

  test('stops the copy when the image is corrupt or the reader misbehaves', async () => {
    const corrupt = dense(4).reader(() => Promise.reject(new DroverError('CORRUPT_DATA', 'bad')));
    await failsWith(copyDisk(corrupt, dense(4).writer()), 'CORRUPT_DATA');
    const overreaching = { ...dense(4).reader(), extents: () => [{ offset: 0, length: 5 * block }] };
    await failsWith(copyDisk(overreaching, dense(4).writer()), 'CONTRACT_VIOLATION');
  });
});

describe('a bandwidth limit', () => {
  test.each([
    [false, block],
    [true, 32 * block],
  ])('is charged for what crosses the network (remote source: %s)', async (remote, expected) => {
    const source = dense(32);
    const { target, ledger } = await emptyTarget(source.sizeBytes);
    await copyDisk(source.reader(), target.writer(), { ledger });
    let charged = 0;
    const take = async (bytes) => {
      charged += bytes;
    };
    await copyDisk({ ...source.put(5, 99).reader(), remote }, target.writer(), {
      ledger,
      bandwidth: { take },
    });
    expect(charged).toBe(expected);
  });

  test('holds back what exceeds the rate, until it is cancelled', async () => {
    const now = vi.spyOn(performance, 'now').mockReturnValue(0);
    const limit = bandwidthLimit(1000);
    await limit.take(100);
    now.mockReturnValue(5000);
    await limit.take(100);
    const controller = new AbortController();
    const waiting = limit.take(1_000_000, { signal: controller.signal });
    now.mockRestore();
    controller.abort();
    await expect(waiting).rejects.toMatchObject({ name: 'AbortError' });
    expect(() => bandwidthLimit(0)).toThrow('above zero');
  });
});

test('progress runs from nothing to the allocated size', async () => {
  const events = [];
  await copyDisk(dense(40).put(3, 0).reader(), dense(40).writer(), {
    zeroed: true,
    onEvent: (event) => events.push(event),
  });
  expect([events[0].doneBytes, events.at(-1).doneBytes, events.at(-1).totalBytes]).toEqual([
    0,
    39 * block,
    39 * block,
  ]);
});

test('a comparison finds data where the source has a hole, and tells damage from change', async () => {
  const source = dense(8).put(6, 0);
  const { target, ledger } = await emptyTarget(source.sizeBytes);
  await copyDisk(source.reader(), target.writer(), { ledger });
  expect(await compareDisks(source.reader(), target.reader(), { ledger })).toMatchObject({
    identical: true,
    damagedBytes: 0,
  });
  target.put(6, 5);
  source.put(1, 99);
  expect(await compareDisks(source.reader(), target.reader(), { ledger })).toEqual({
    identical: false,
    differingBytes: 2 * block,
    damagedBytes: block,
    differences: [1, 6].map((index) => ({ offset: index * block, length: block })),
  });
  await copyDisk(source.reader(), target.writer(), { ledger });
  expect(target.summary()).toEqual(source.summary());
});

test('an index set agrees with a plain set', () => {
  const edge = fc.oneof(fc.nat(13_000), fc.constantFrom(0, 4095, 4096, 4097, 8192, 12_288));
  const property = fc.property(fc.array(fc.tuple(fc.boolean(), edge, edge), { maxLength: 8 }), (changes) => {
    const [set, model] = [new IndexSet(), new Uint8Array(13_001)];
    for (const [add, ...ends] of changes) {
      const run = ends.sort((a, b) => a - b);
      set[add ? 'add' : 'delete'](run);
      model.fill(Number(add), ...run);
    }
    const runs = [...model.join('').matchAll(/1+/g)].map(({ index, 0: ones }) => [
      index,
      index + ones.length,
    ]);
    expect([...set.runs()]).toEqual(runs);
    for (const [start, end] of runs)
      expect([set.hasAll([start, end]), set.hasAll([start, end + 1])]).toEqual([true, false]);
    expect(model.every((member, index) => set.has(index) === Boolean(member))).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

describe('a reader that prefers its changes', () => {
  const [sizeBytes, unit] = [6 * block, block / 4];
  const bytesReader = (bytes, changes?, reads = []) => ({
    sizeBytes,
    prefersChanges: true,
    extents: async function* (range) {
      yield range;
    },
    changesSince: async () => changes,
    async read(buffer, offset) {
      reads.push({ offset, length: buffer.length });
      buffer.set(bytes.subarray(offset, offset + buffer.length));
    },
  });
  const bytesWriter = (bytes, afterWrite = async () => {}) => ({
    sizeBytes,
    async write(data, offset) {
      bytes.set(data, offset);
      await afterWrite();
    },
    zero: async ({ offset, length }) => void bytes.fill(0, offset, offset + length),
    flush: async () => {},
  });
  const changesBetween = (old, now) =>
    Array.from({ length: sizeBytes / unit }, (_, index) => ({ offset: index * unit, length: unit })).filter(
      ({ offset }) => old[offset] !== now[offset],
    );

  test('is asked for nothing else, sync after sync', async () => {
    const [source, target, ledger] = [Buffer.alloc(sizeBytes, 1), Buffer.alloc(sizeBytes), memoryRecords()];
    await copyDisk(bytesReader(source), bytesWriter(target), { ledger, changeToken: '0' });
    for (const [index, offset] of [block - unit, block + unit, 4 * block].entries()) {
      const [change, reads] = [{ offset, length: 2 * unit }, []];
      source.fill(index + 2, offset, offset + change.length);
      const options = { ledger, since: `${index}`, changeToken: `${index + 1}` };
      const stats = await copyDisk(bytesReader(source, [change], reads), bytesWriter(target), options);
      expect(stats).toMatchObject({ bytesRead: change.length, bytesWritten: change.length });
      expect(reads.reduce((sum, { length }) => sum + length, 0)).toBe(change.length);
      expect(target.equals(source)).toBe(true);
    }
  });

  test('ends identical through failed syncs, reset tracking and changes that were undone', async () => {
    const round = fc.record({
      writes: fc.array(fc.tuple(fc.nat(7), fc.nat(2)), { maxLength: 5 }),
      failsAt: fc.nat(3),
      isTracked: fc.boolean(),
    });
    const property = fc.asyncProperty(fc.array(round, { minLength: 6, maxLength: 12 }), async (rounds) => {
      const [source, target, ledger] = [Buffer.alloc(sizeBytes, 1), Buffer.alloc(sizeBytes), memoryRecords()];
      let baseline: { token: string; bytes: Buffer } | undefined;
      for (const [index, { writes, failsAt, isTracked }] of rounds.entries()) {
        for (const [at, value] of writes) source.fill(value, at * unit, (at + 1) * unit);
        const changes =
          baseline && (isTracked || index % 2) ? changesBetween(baseline.bytes, source) : undefined;
        const gate = failing('write', failsAt);
        const options = { ledger, since: baseline?.token, changeToken: `${index}` };
        const writer = bytesWriter(target, () => gate('write'));
        if (!(await copyDisk(bytesReader(source, changes), writer, options).catch(() => undefined))) continue;
        expect(target.equals(source)).toBe(true);
        baseline = { token: `${index}`, bytes: Buffer.from(source) };
      }
    });
    await fc.assert(property, { seed: 4, numRuns: roundsOf(300) });
  });
});
