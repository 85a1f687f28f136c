import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { open } from 'node:fs/promises';
import { closing } from '@drover/core/toolkit';
import { isImageBeingWritten, openImage, openImageWriter } from '@drover/formats';
import { expect, onTestFinished, test } from 'vitest';
import { run } from '../../../test/support/command.js';
import { failsWith } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { listedLocks } from '../src/files/byte-locks.js';

function chain() {
  const at = scratch();
  run('qemu-img', 'create', '-f', 'qcow2', at('base.qcow2'), '1M');
  run('qemu-img', 'create', '-f', 'qcow2', '-F', 'qcow2', '-b', 'base.qcow2', at('top.qcow2'));
  return at;
}

/** Resolves, once qemu-io has the image open, to a function that kills it. */
async function heldByQemu(...args) {
  const child = spawn('qemu-io', args);
  const exited = once(child, 'exit');
  const kill = async () => {
    child.kill('SIGKILL');
    await exited;
  };
  onTestFinished(kill);
  await once(child.stdout, 'data');
  return kill;
}

const qemuWrites = (path) => run('qemu-io', '-c', 'write 0 512', path);
const qemuReads = (path) => run('qemu-io', '-r', '-c', 'read 0 512', path);

test('an image or a backing file that QEMU writes to is refused, until that QEMU is killed', async () => {
  const at = chain();
  const kill = await heldByQemu(at('base.qcow2'));
  await failsWith(openImage(at('base.qcow2')), 'IO_FAILED', 'base.qcow2 is in use');
  await failsWith(openImage(at('top.qcow2')), 'IO_FAILED', 'base.qcow2 is in use');
  await failsWith(openImageWriter(at('base.qcow2'), { format: 'raw' }), 'IO_FAILED', 'in use');
  const paths = ['base.qcow2', 'top.qcow2', 'none'].map((name) => at(name));
  expect(await Promise.all(paths.map(isImageBeingWritten))).toEqual([true, false, false]);
  await kill();
  expect(await isImageBeingWritten(at('base.qcow2'))).toBe(false);
  await (await openImage(at('top.qcow2'))).close();
});

test('the backing file of a running machine can be read, and not written', async () => {
  const at = chain();
  await heldByQemu(at('top.qcow2'));
  await (await openImage(at('base.qcow2'))).close();
  await failsWith(openImageWriter(at('base.qcow2'), { format: 'qcow2' }), 'IO_FAILED', 'in use');
});

test('QEMU can read and not write what we read, can do neither with what we write, and can once we have closed it', async () => {
  const at = chain();
  await closing(await openImage(at('top.qcow2')), async () => {
    qemuReads(at('top.qcow2'));
    for (const name of ['top.qcow2', 'base.qcow2'])
      expect(() => qemuWrites(at(name))).toThrow('"write" lock');
  });
  await closing(await openImageWriter(at('top.qcow2'), { format: 'qcow2' }), async () => {
    expect(() => qemuReads(at('top.qcow2'))).toThrow('"write" lock');
    expect(await isImageBeingWritten(at('top.qcow2'))).toBe(true);
  });
  for (const name of ['top.qcow2', 'base.qcow2']) qemuWrites(at(name));
});

test("without the addon, QEMU's locks are found in the kernel's list", async () => {
  const at = chain();
  await heldByQemu(at('top.qcow2'));
  const isWritten = async (name) => closing(await open(at(name)), (file) => listedLocks(file).isHeld(101));
  expect([await isWritten('top.qcow2'), await isWritten('base.qcow2')]).toEqual([true, false]);
});
