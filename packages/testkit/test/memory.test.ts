import {
  FaultInjector,
  MemoryDisk,
  memoryStore,
  sourceSuite,
  targetSuite,
  transportSuite,
} from '@drover/testkit';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { conforms } from '../../../test/support/conformance.js';
import { failsWith } from '../../../test/support/disks.js';
import { inCi } from '../../../test/support/rotation.js';
import { faultCases, faultModes } from '../src/faults/each-fault.js';
import { memorySource, memoryTarget, memoryTransport } from './support/fixtures.js';

conforms('the memory source', sourceSuite(memorySource));
conforms('the memory target', targetSuite(memoryTarget));
conforms(
  'a target with only what release 1.0 asked for',
  targetSuite((request) => {
    const fixture = memoryTarget(request);
    const { stampOf, markVm, findMarkedVms, powerStateOf, ...target } = fixture.target;
    const forkVolume = (fork, context) =>
      target.forkVolume({ ...fork, disk: { ...fork.disk, sizeBytes: fork.volume.sizeBytes } }, context);
    return { ...fixture, target: { ...target, forkVolume } };
  }).filter(({ name }) => !name.includes('survives')),
);
conforms('a memory disk', transportSuite(memoryTransport));

test('zeroing a petabyte of a memory disk spares the bytes on both sides', () => {
  const [sizeBytes, ones] = [2 ** 50, Buffer.alloc(4, 1)];
  const disk = new MemoryDisk(sizeBytes)
    .write(ones, 0)
    .write(ones, 2 ** 40)
    .write(ones, sizeBytes - 4);
  disk.zero({ offset: 1, length: sizeBytes - 2 });
  expect(disk.differences(undefined, 1)).toEqual([0, sizeBytes - 1].map((offset) => ({ offset, length: 1 })));
  expect(() => disk.zero({ offset: 1, length: sizeBytes })).toThrow('the disk');
});

test('a memory disk agrees with a buffer, and its clone keeps the old content', () => {
  const sizeBytes = 200_000;
  const change = fc.tuple(fc.nat(sizeBytes - 1), fc.nat(140_000), fc.nat(2));
  const property = fc.property(fc.array(change, { maxLength: 6 }), (changes) => {
    const [disk, model] = [new MemoryDisk(sizeBytes), Buffer.alloc(sizeBytes)];
    for (const [offset, wanted, value] of changes) {
      const [old, length] = [disk.clone(), Math.min(wanted, sizeBytes - offset)];
      if (value) disk.write(Buffer.alloc(length, value), offset);
      else disk.zero({ offset, length });
      expect(old.read().equals(model)).toBe(true);
      model.fill(value, offset, offset + length);
      for (const range of disk.differences(old, 512))
        old.write(disk.read(range.offset, range.length), range.offset);
      expect([disk, old].map((each) => each.read().equals(model))).toEqual([true, true]);
    }
  });
  fc.assert(property, { seed: 4, numRuns: 60 });
});

test('the memory store gives a lease to one holder at a time', async () => {
  const store = memoryStore();
  const lease = await store.acquire('a');
  await lease.put([['name', Buffer.from('x')]]);
  await failsWith(store.acquire('a'), 'LEASE_HELD');
  await lease.release();
  await failsWith(lease.delete(['name']), 'LEASE_LOST');
  expect(String(await (await store.acquire('a')).get('name'))).toBe('x');
});

test('a faultStride of 4 strikes about a quarter of the calls', inCi, async () => {
  const struck = async (options) => {
    const gates = [];
    const suite = targetSuite((request) => {
      const disarm = request.gate.disarm.bind(request.gate);
      request.gate.disarm = () => disarm(gates.push(request.gate.struck));
      return memoryTarget(request);
    }, options);
    for (const { name, run } of suite) if (name.startsWith('a first sync')) await run();
    return gates.filter(Boolean);
  };
  const [all, some] = [await struck({}), await struck({ faultStride: 4 })];
  expect(some.length).toBeGreaterThan(all.length / 5);
  expect(some.length).toBeLessThan(all.length / 3);
});

test.each([3, 21])('over eight offsets, each of %i calls meets each kind of fault', async (length) => {
  const calls = Array.from({ length }, (_, index) => `call ${index}`);
  const replica = { cleanup() {}, status: () => ({ temporaryResources: [] }) };
  const setUp = () => ({ faults: new FaultInjector(), replica, close() {} });
  const met = new Set();
  let mode = '';
  let faultlessPlays = 0;
  const scene = async ({ faults }, survive) => {
    await survive(async () => {
      for (const name of calls) await faults.change(name, () => {});
    });
    if (faults.struck) met.add(`${mode} at ${faults.struck}`);
    else faultlessPlays++;
  };
  for (let faultOffset = 100; faultOffset < 108; faultOffset++)
    for (const [index, { run }] of faultCases(
      'it',
      { faultStride: 8, faultOffset },
      setUp,
      scene,
    ).entries()) {
      mode = faultModes[index];
      await run();
    }
  expect(met).toEqual(new Set(faultModes.flatMap((each) => calls.map((call) => `${each} at ${call}`))));
  expect(faultlessPlays).toBe(8);
});

test.each([-1, 0.5, Number.NaN])('a faultOffset of %d is refused', async (faultOffset) => {
  const sweep = targetSuite(memoryTarget, { faultStride: 4, faultOffset }).at(-1);
  await expect(sweep.run()).rejects.toThrow('Use a whole number');
});
