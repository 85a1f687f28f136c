import { PassThrough } from 'node:stream';
import { ByteReader } from '@drover/core/toolkit';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { CompressionAdvisor } from '../src/client/compression-advisor.js';
import { ChunkCodec } from '../src/wire/chunks.js';
import { Lane } from '../src/wire/lane.js';

const readerOf = (bytes) => new ByteReader(new PassThrough().end(bytes), 'the test');

test('a chunk arrives whole, and one with a changed bit or for another place is never accepted', async () => {
  const [codec, data] = [new ChunkCodec(Buffer.alloc(16, 1)), sampleDisk(MiB + 5)];
  const property = fc.asyncProperty(fc.boolean(), fc.nat(), async (compress, spot) => {
    const { packing, payload } = await codec.pack({ data, offset: 4096 }, compress);
    const deliver = async (bytes, offset = 4096, facts = packing) => {
      const into = Buffer.alloc(data.length, 9);
      const finish = await codec.receive(
        { reader: readerOf(bytes), payloadBytes: bytes.length },
        { data: into, offset },
        facts,
      );
      return (await finish()) ? into.equals(data) : 'refused';
    };
    const bytes = Buffer.concat(payload);
    expect(await deliver(bytes)).toBe(true);
    expect(await deliver(bytes, 0)).toBe('refused');
    expect(await deliver(bytes, 4096, { ...packing, zeroes: packing.zeroes << 1 })).toBe('refused');
    bytes[spot % (bytes.length - 1)] ^= 1;
    expect(await deliver(bytes)).not.toBe(false);
  });
  await fc.assert(property, { seed: 3, numRuns: 25 });
});

test('a damaged message counts as a lost connection', async () => {
  const stream = new PassThrough();
  new Lane(stream).send({ offset: 1000 });
  await new Promise((resolve) => setTimeout(resolve, 20));
  const frame = Buffer.concat(await stream.end().toArray());
  const receive = (bytes) => new Lane(stream, readerOf(bytes), 'the test').receive();
  expect((await receive(frame)).message).toEqual({ offset: 1000 });
  await failsWith(
    receive(frame.fill('2', frame.length - 2, frame.length - 1)),
    'CONNECTION_FAILED',
    'damaged',
  );
});

/** The share of chunks that are compressed, on a simulated clock. Speeds are in MiB a second. */
function compressedShare(advisor, clock, { link, disk = 1000, ratio = 0.4, deflate = 80 }) {
  let compressed = 0;
  for (let chunk = 0; chunk < 4000; chunk++) {
    const { compress, finish } = advisor.begin();
    const wire = compress ? ratio : 1;
    clock.now += 1000 * Math.max(wire / link, 1 / disk, compress ? 1 / deflate : 0);
    finish({ dataBytes: MiB, wireBytes: wire * MiB, serviceMs: 1000 / disk });
    compressed += Number(compress);
  }
  return compressed / 4000;
}

test('compression is used only while the link is what is slow and the data shrinks', () => {
  const clock = { now: 0 };
  const fresh = () => new CompressionAdvisor(() => clock.now);
  expect(compressedShare(fresh(), clock, { link: 300 })).toBe(0);
  expect(compressedShare(fresh(), clock, { link: 300, disk: 10 })).toBe(0);
  expect(compressedShare(fresh(), clock, { link: 10, ratio: 1 })).toBeLessThan(0.15);
  const advisor = fresh();
  expect(compressedShare(advisor, clock, { link: 10 })).toBeGreaterThan(0.85);
  expect(compressedShare(advisor, clock, { link: 300 })).toBeLessThan(0.2);
});
