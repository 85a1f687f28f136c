import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { createReplica, fileStore } from '@drover/core';
import { qemuTarget } from '@drover/qemu';
import { MemoryDisk, MemoryPlatform } from '@drover/testkit';
import { expect, onTestFinished, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { MiB, noise, scratch } from '../../../test/support/files.js';

const request = { morph: false, start: false };

/** A replica whose volumes and state share a file system, which `fill` fills to its last block. */
async function onSmallDisk(fillsAt = '') {
  const folder = scratch()('disk');
  mkdirSync(folder);
  execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=8m', 'drover-test', folder]);
  onTestFinished(() => void execFileSync('umount', [folder]));
  const platform = new MemoryPlatform();
  const { vm } = platform.addMachine('web', [MemoryDisk.from(noise(1, MiB))]);
  const fill = () =>
    spawnSync('dd', ['if=/dev/zero', `of=${folder}/filler`, 'oflag=append', 'conv=notrunc', 'bs=4k']);
  const source = platform.source();
  const replica = (more = {}) =>
    createReplica({
      source: { ...source, ...more },
      target: qemuTarget({ connection: { path: folder } }),
      store: fileStore(`${folder}/.drover/state`),
      vm: 'web',
      slowGuestWaitMs: 0,
      onEvent: (event) => event.step === fillsAt && vm.powerState === 'stopped' && fill(),
    });
  await replica().sync();
  return { vm, source, fill, replica };
}

test.each(['snapshot-source', 'save-restore-point', 'clone-volumes', 'create-vm'])(
  'a disk that fills up at %s leaves the source running',
  async (step) => {
    const { vm, replica } = await onSmallDisk(step);
    await failsWith(replica().cutover(request), 'NO_SPACE');
    expect(vm.powerState).toBe('running');
  },
);

test('cleanup starts a guest that went off late, although the disk has filled up since', async () => {
  const { vm, source, fill, replica } = await onSmallDisk();
  await failsWith(
    replica({ power: { ...source.power, async shutdown() {} } }).cutover(request),
    'CHECK_FAILED',
  );
  vm.powerState = 'stopped';
  fill();
  await replica().cleanup();
  expect(vm.powerState).toBe('running');
});
