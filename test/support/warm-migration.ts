import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, vi } from 'vitest';
import { recorderGuest } from '../../tools/guest/guest.js';
import { drover, run } from './command.js';
import { MiB, scratch } from './files.js';
import { serialLog, stopWhenDone } from './machines.js';

/** Syncs the guest of tools/guest/recorder.py three times, with a test deploy in between, and cuts it over. */
export async function warmMigration(boot, cutoverFlags = ['--no-morph']) {
  const [at, scratchFolder] = [scratch(), scratch()()];
  chmodSync(scratchFolder, 0o755);
  const disks = recorderGuest().map((raw, index) => {
    run('qemu-img', 'convert', '-f', 'raw', '-O', 'qcow2', raw, at(`disk${index}`));
    return { path: at(`disk${index}`), format: 'qcow2' };
  });
  const { connection } = await boot(at, disks, { memoryMiB: 512, agent: true });
  writeFileSync(
    at('source.json'),
    JSON.stringify({ provider: 'qemu', connection, options: { scratch_folder: scratchFolder } }),
  );
  const command = async (verb, ...flags) => {
    const { status, json, stderr } = await drover(
      verb,
      at('source.json'),
      ...(verb === 'inspect' ? [] : [at('out')]),
      '--json',
      ...flags,
    );
    expect(status, stderr).toBe(0);
    return json[0];
  };
  const acknowledged = () =>
    Number(
      [...readFileSync(at('serial.log'), 'latin1').matchAll(/record (\d+) acknowledged/g)].at(-1)?.[1] ?? 0,
    );
  const moreRecords = (before = acknowledged()) =>
    vi.waitFor(() => expect(acknowledged()).toBeGreaterThan(before + 5), {
      timeout: 8 * 60_000,
      interval: 500,
    });
  const recordsAtBoot = async ({ folder }) =>
    /records found (\d+) (\d+) end/
      .exec(await serialLog(folder, /records found.* end/))
      .slice(1)
      .map(Number);

  await moreRecords();
  await vi.waitFor(async () => expect((await command('inspect')).os.name).toContain('Debian'), {
    timeout: 3 * 60_000,
    interval: 2000,
  });
  const first = await command('sync');
  expect(first.restorePoint.consistency).toBe('quiesced');
  expect(first.bytesWritten).toBeGreaterThan(500 * MiB);

  await moreRecords();
  const beforeSecond = acknowledged();
  // With no freeze, the two disks show whether they were fixed at one point in time.
  const second = await command('sync', '--source-option', 'quiesce=never');
  const afterSecond = acknowledged();
  const trial = await command('deploy', '--name', 'trial', '--no-morph', '--start');
  stopWhenDone(trial.folder);
  const [onRoot, onData] = await recordsAtBoot(trial);
  process.kill(Number(readFileSync(`${trial.folder}/qemu.pid`, 'utf8')), 'SIGSTOP');
  expect(trial.pointInTime).toBe(true);
  expect([0, 1]).toContain(onRoot - onData);
  expect(onData).toBeGreaterThanOrEqual(beforeSecond);
  expect(onData).toBeLessThanOrEqual(afterSecond + 1);

  await moreRecords();
  const third = await command('sync');
  for (const { disks: copied, bytesRead } of [second, third]) {
    expect(copied.map(({ tracked }) => tracked)).toEqual([true, true]);
    expect(bytesRead).toBeLessThan(first.bytesRead / 10);
  }

  await moreRecords();
  const deployment = await command('cutover', '--start', '--until-delta', '64M', ...cutoverFlags);
  stopWhenDone(deployment.folder);
  expect(deployment).toMatchObject({ pointInTime: false, started: true, downtimeMs: expect.any(Number) });
  expect((await command('inspect')).powerState).toBe('stopped');
  expect((await command('verify')).identical).toBe(true);
  expect(Math.min(...(await recordsAtBoot(deployment)))).toBeGreaterThanOrEqual(acknowledged());
  const read = [first, second, third].map(({ bytesRead }) => (bytesRead / MiB).toFixed(1));
  console.log(
    `${acknowledged()} records; syncs read ${read.join(', ')} MiB; downtime ${deployment.downtimeMs} ms`,
  );
  return { deployment, scratchFolder };
}
