import { readdirSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { openImage } from '@drover/formats';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { drover, startDrover } from '../../../test/support/command.js';
import { expectSame, readImage } from '../../../test/support/disks.js';
import { KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { inCi, roundsOf } from '../../../test/support/rotation.js';

const until = (check) => vi.waitFor(check, { timeout: 60_000, interval: 5 });
const copying = ({ output }) => until(() => expect(output.stderr).toContain('Copying'));

test('Ctrl-C stops cleanly, a second run is kept out meanwhile, and the next run goes on', async () => {
  const disk = noise(1, 64 * MiB);
  const at = scratch({ 'vm.raw': disk });
  const slow = startDrover(['migrate', at('vm.raw'), at('out'), '--no-morph', '--bandwidth', '2M', '--json']);
  const written = async () => {
    const image = await openImage(
      at('out/.drover/disks', readdirSync(at('out/.drover/disks'))[0], '1.qcow2'),
    );
    const first = await image.extents({ offset: 0, length: image.sizeBytes }).next();
    await image.close();
    expect(first.done).toBe(false);
  };
  await vi.waitFor(written, { timeout: 60_000, interval: 200 });
  expect((await drover('sync', at('vm.raw'), at('out'), '--json')).json.error).toMatchObject({
    code: 'LEASE_HELD',
    retryable: true,
  });
  slow.child.kill('SIGINT');
  expect(await slow.done).toMatchObject({
    status: 1,
    json: { error: { code: 'ABORTED' } },
    stderr: expect.stringContaining('kept for the next try'),
  });

  const [{ bytesSent, disks }] = (await drover('migrate', at('vm.raw'), at('out'), '--no-morph', '--json'))
    .json;
  expect(bytesSent).toBeLessThan(disk.length);
  expectSame(await readImage(disks[0].path), disk);
});

test(
  'real syncs that are killed while the source flips between two states always leave a whole restore point',
  inCi,
  async () => {
    const states = [noise(1, 12 * MiB), noise(2, 12 * MiB).fill(0, 3 * MiB, 5 * MiB + 100 * KiB)];
    const at = scratch({ 'vm.raw': states[0] });
    const sync = ['sync', at('vm.raw'), at('out'), '--keep-restore-points', '1'];
    const deploy = async (name) => {
      const [{ disks, restorePoint }] = (
        await drover('deploy', at('vm.raw'), at('out'), '--no-morph', '--name', name, '--json')
      ).json;
      return { restorePoint, content: await readImage(disks[0].path) };
    };
    await drover(...sync);
    let restorable = { restorePoint: 1, content: states[0] };
    for (const [round, delayMs] of fc
      .sample(fc.nat(160), { seed: 13, numRuns: roundsOf(10), unbiased: true })
      .entries()) {
      const state = states[(round + 1) % 2];
      writeFileSync(at('vm.raw'), state);
      const run = startDrover([...sync, '--bandwidth', '60M']);
      await copying(run);
      await sleep(delayMs);
      run.child.kill('SIGKILL');
      await run.done;
      const { restorePoint, content } = await deploy(`round${round}`);
      if (restorePoint > restorable.restorePoint) restorable = { restorePoint, content: state };
      expectSame(content, restorable.content);
    }
    await drover(...sync);
    expectSame((await deploy('last')).content, states[0]);
    await drover('remove', at('vm.raw'), at('out'));
    expect(readdirSync(at('out/.drover'), { recursive: true }).sort()).toEqual(['disks', 'state']);
  },
);
