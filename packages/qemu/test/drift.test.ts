import {
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { closing } from '@drover/core/toolkit';
import { openImageWriter } from '@drover/formats';
import { describe, expect, test } from 'vitest';
import { expectSame, failsWith, readImage, sampleDisk } from '../../../test/support/disks.js';
import { KiB, scratch } from '../../../test/support/files.js';
import { folderReplica, plain } from './support/replica.js';

const first = sampleDisk(512 * KiB, 1);
const second = Buffer.from(first).fill(7, 0, 64 * KiB);
const contentOf = ({ vm }) => readImage(vm.details.disks[0].path);

async function synced(options = {}) {
  const made = folderReplica([first], options);
  await made.replica.sync();
  const [{ volume }] = (await made.replica.status()).volumes;
  return { ...made, volume: volume.id };
}

/** As a careful intruder would, with the time put back. */
async function alter(path) {
  const { atime, mtime } = statSync(path);
  await closing(await openImageWriter(path, { format: 'qcow2' }), async (writer) => {
    await writer.write(Buffer.alloc(512, 0xee), 128 * KiB);
    await writer.flush();
  });
  utimesSync(path, atime, mtime);
}

function backUp(folder) {
  const copy = scratch()('copy');
  cpSync(folder, copy, { recursive: true });
  return () => {
    rmSync(folder, { recursive: true });
    cpSync(copy, folder, { recursive: true });
  };
}

describe('a cutover makes the right disk', () => {
  test.each(['1.qcow2', '2.qcow2'])('after something wrote to the layer %s', async (layer) => {
    const { replica, volume } = await synced();
    await alter(`${volume}/${layer}`);
    expectSame(await contentOf(await replica.cutover(plain)), first);
  });

  test.each([
    ['the state', 'state', first],
    ['the volume', 'out/.drover/disks', second],
  ])('after %s was put back from a backup', async (_, folder, last) => {
    const { replica, write, at } = await synced();
    const restore = backUp(at(folder));
    write([second]);
    await replica.sync();
    write([last]);
    restore();
    expectSame(await contentOf(await replica.cutover(plain)), last);
  });
});

describe('a restore point whose files were touched', () => {
  test('is refused if it was altered, until a sync has repaired it', async () => {
    const { replica, volume } = await synced();
    await alter(`${volume}/1.qcow2`);
    await failsWith(replica.deploy(plain), 'CORRUPT_DATA', 'found altered');
    await failsWith(replica.deploy(plain), 'CORRUPT_DATA', 'found altered');
    await replica.sync();
    expectSame(await contentOf(await replica.deploy(plain)), first);
  });

  test('is deployed if they were only copied', async () => {
    const { replica, volume } = await synced();
    backUp(volume)();
    expectSame(await contentOf(await replica.deploy(plain)), first);
  });
});

test('our own merges never make a volume be read back', async () => {
  const { replica, write, events } = await synced();
  for (const version of [second, first, second]) {
    write([version]);
    await replica.sync();
  }
  await replica.cutover(plain);
  expect(events.filter(({ task }) => task === 'verify')).toEqual([]);
});

test('storage that is not mounted fails the check and the sync, and costs nothing', async () => {
  const { replica, at } = await synced();
  renameSync(at('out'), at('unmounted'));
  mkdirSync(at('out'));
  expect((await replica.check({ deploy: false })).ok).toBe(false);
  await failsWith(replica.sync(), 'IO_FAILED', 'Mount its storage');
  expect(readdirSync(at('out'))).toEqual([]);
  renameSync(at('unmounted'), at('out'));
  expectSame(await contentOf(await replica.deploy({ ...plain, restorePoint: 1 })), first);
});

test('a machine is found by its mark after its folder was renamed, and by nothing else', async () => {
  const { replica, target, at } = await synced();
  const { vm } = await replica.deploy(plain);
  await target.markVm(vm, 'mine');
  expect(await target.powerStateOf(vm)).toBe('stopped');
  renameSync(at('out/web'), at('out/renamed'));
  writeFileSync(at('out/notes.txt'), readFileSync(at('out/renamed/.drover-owner')));
  expect([await target.findMarkedVms(['mine']), await target.findMarkedVms(['other'])]).toEqual([
    [{ vm, mark: 'mine' }],
    [],
  ]);
});
