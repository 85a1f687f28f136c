import { buffer } from 'node:stream/consumers';
import { copyDisk } from '@drover/core';
import { openVmdkStream, writeVmdkStream } from '@drover/formats';
import { MemoryDisk } from '@drover/testkit';
import { expect, test } from 'vitest';
import { contentOf, expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { KiB, MiB } from '../../../test/support/files.js';
import { streamVmdk } from '../../../tools/samples/stream-vmdk.js';

function serving(bytes) {
  const signals = [];
  async function* pieces() {
    for (let at = 0; at < bytes.length; at += 10_007) yield bytes.subarray(at, at + 10_007);
  }
  const download = async ({ signal }) => {
    signals.push(signal);
    return pieces();
  };
  return { signals, open: () => openVmdkStream('the export', download) };
}

test('a stream reads as its disk, and closing ends the download', async () => {
  const disk = sampleDisk();
  const { open, signals } = serving(streamVmdk(disk));
  const reader = await open();
  expectSame(await contentOf(reader), disk);
  await reader.close();
  expect(signals.map(({ aborted }) => aborted)).toEqual([true]);
});

test('the copier needs one download, and a read far behind it takes a second', async () => {
  const disk = Buffer.alloc(80 * MiB, 'dense');
  const { open, signals } = serving(streamVmdk(disk, 200 * MiB));
  const [reader, copy, head] = [await open(), new MemoryDisk(200 * MiB), Buffer.alloc(9)];
  await copyDisk(reader, copy.writer(), { zeroed: true });
  expect([signals.length, copy.differences(MemoryDisk.from(disk))]).toEqual([1, []]);
  await reader.read(head, 5);
  expect([signals.length, String(head)]).toEqual([2, 'densedens']);
});

const whole = streamVmdk(sampleDisk(MiB), 8 * MiB);
const edited = (edit) => {
  const bytes = Buffer.from(whole);
  edit(bytes);
  return bytes;
};

test.each([
  ['lacks its end marker', whole.subarray(0, -512), 'CONNECTION_FAILED'],
  ['ends inside a grain', whole.subarray(0, 70 * KiB), 'CONNECTION_FAILED'],
  ['has a damaged grain', edited((bytes) => bytes.fill(7, 65 * KiB, 66 * KiB)), 'CORRUPT_DATA'],
  ['has grains out of order', edited((bytes) => bytes.writeUInt32LE(256, 64 * KiB)), 'CORRUPT_DATA'],
  ['has a huge grain', edited((bytes) => bytes.writeUInt32LE(2 ** 31, 64 * KiB + 8)), 'CORRUPT_DATA'],
  ['is a raw disk', sampleDisk(MiB), 'UNSUPPORTED'],
])('a stream that %s is never read as zeroes', (_, bytes, code) =>
  failsWith(serving(bytes).open().then(contentOf), code, 'the export'),
);

test.each([0, 512, 5 * MiB + 1536, 100 * MiB + 7])(
  'a disk of %d bytes is written as a stream that reads back',
  async (size) => {
    const disk = new MemoryDisk(size);
    if (size > 0) disk.write(Buffer.from('first'), 0).write(Buffer.from('last'), size - 4);
    if (size > MiB) disk.write(sampleDisk(4 * MiB), size - 5 * MiB + 3);
    const packed = await buffer(writeVmdkStream(disk.reader()));
    expectSame(await contentOf(await serving(packed).open()), disk.clone(Math.ceil(size / 512) * 512).read());
    expect(packed.length).toBeLessThan(4 * MiB);
  },
);

test('a read that fails ends the stream before its footer', async () => {
  const reader = { ...MemoryDisk.from(sampleDisk()).reader(), read: () => Promise.reject(new Error('lost')) };
  await expect(buffer(writeVmdkStream(reader))).rejects.toThrow('lost');
});
