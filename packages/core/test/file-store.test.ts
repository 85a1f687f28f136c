import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync, utimesSync } from 'node:fs';
import { fileStore } from '@drover/core';
import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { repository, scratch } from '../../../test/support/files.js';

test('keeps records of any name, privately, and lets others peek', async () => {
  const at = scratch();
  const store = fileStore(at('state'));
  const lease = await store.acquire('web');
  await lease.put(['a/1', 'a/../2', 'b'].map((name) => [name, Buffer.from(name)]));
  await lease.delete(['a/1', 'absent']);
  expect([await lease.list('a/'), await lease.get('a/1'), String(await store.peek('web', 'b'))]).toEqual([
    ['a/../2'],
    undefined,
    'b',
  ]);
  await lease.release();
  expect(await store.keys()).toEqual(['web']);
  expect(statSync(at('state/web')).mode & 0o077).toBe(0);
  await failsWith(lease.put([['b', Buffer.of()]]), 'LEASE_LOST');
});

test.each(['..', '../x', 'a/b', '', '.hidden'])('refuses the key %j', (key) =>
  failsWith(fileStore(scratch()()).acquire(key), 'INVALID_INPUT'),
);

test('of many contenders, at most one holds the lease', async () => {
  const store = fileStore(scratch()());
  const leases = (await Promise.allSettled(Array.from({ length: 12 }, () => store.acquire('web')))).flatMap(
    (each) => each.value ?? [],
  );
  expect(leases.length).toBeLessThanOrEqual(1);
  const lease = leases[0] ?? (await store.acquire('web'));
  await expect(store.acquire('web')).rejects.toMatchObject({ code: 'LEASE_HELD', retryable: true });
  await (await store.acquire('other')).release();
  await lease.release();
  await (await store.acquire('web')).release();
});

test('a killed writer frees the lease at once, and leaves no torn record', async () => {
  const at = scratch();
  const writer = `import { fileStore } from '@drover/core';
    const lease = await fileStore(process.argv[1]).acquire('web');
    for (let n = 1; ; n++) { await lease.put([['record', Buffer.alloc(1 << 20, n)]]); if (n === 3) console.log('writing'); }`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', writer, at()], { cwd: repository });
  await once(child.stdout, 'data');
  await failsWith(fileStore(at()).acquire('web'), 'LEASE_HELD', `Process ${child.pid}`);
  child.kill('SIGKILL');
  await once(child, 'close');
  const lease = await fileStore(at()).acquire('web');
  const record = await lease.get('record');
  expect(Buffer.alloc(1 << 20, record[0]).equals(record)).toBe(true);
  await lease.release();
  expect(readdirSync(at('web'))).toEqual(['record.record']);
});

test("another host's lease holds until it falls silent", async () => {
  const at = scratch({ 'web/remote.lease': JSON.stringify({ pid: 1, scope: 'elsewhere' }) });
  await failsWith(fileStore(at()).acquire('web'), 'LEASE_HELD', 'on elsewhere');
  utimesSync(at('web/remote.lease'), 0, 0);
  await (await fileStore(at()).acquire('web')).release();
});
