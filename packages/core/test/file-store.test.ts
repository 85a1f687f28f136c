import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, renameSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { fileStore } from '@drover/core';
import { identifyProcess } from '@drover/core/toolkit';
import { memoryStore, storeSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { conforms } from '../../../test/support/conformance.js';
import { failsWith } from '../../../test/support/disks.js';
import { repository, scratch } from '../../../test/support/files.js';

conforms(
  'fileStore',
  storeSuite(() => {
    const at = scratch();
    return {
      open: () => fileStore(at('state')),
      expire(key) {
        for (const name of readdirSync(at('state', key)).filter((each) => each.endsWith('.lease'))) {
          writeFileSync(at('state', key, name), JSON.stringify({ pid: 1, scope: 'elsewhere' }));
          utimesSync(at('state', key, name), 0, 0);
        }
      },
    };
  }),
);

conforms(
  'memoryStore',
  storeSuite(() => {
    const store = memoryStore();
    return { open: () => store, expire: store.expire };
  }),
);

test('keeps state from other users', async () => {
  const at = scratch();
  const lease = await fileStore(at('state')).acquire('web');
  await lease.put([['record', Buffer.of(1)]]);
  await lease.release();
  expect(statSync(at('state/web')).mode & 0o077).toBe(0);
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
  expect(lease.ousted).toEqual([]);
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

test.runIf(process.platform === 'linux')(
  "a silent lease of this host's earlier boot is ended, and one of its namesake may still write",
  async () => {
    const own = await identifyProcess();
    const [name, , namespace] = own.scope.split(' ');
    const earlier = { ...own, scope: `${name} earlier-boot ${namespace}` };
    const at = scratch({
      'web/rebooted.lease': JSON.stringify(earlier),
      'web/namesake.lease': JSON.stringify({ ...earlier, host: 'another' }),
      'web/container.lease': JSON.stringify({ ...own, scope: `${name} earlier-boot pid:[1]` }),
    });
    for (const file of ['namesake', 'container']) utimesSync(at(`web/${file}.lease`), 0, 0);
    await failsWith(fileStore(at()).acquire('web'), 'LEASE_HELD');
    utimesSync(at('web/rebooted.lease'), 0, 0);
    const lease = await fileStore(at()).acquire('web');
    await lease.release();
    expect(lease.ousted.toSorted()).toEqual(['container', 'namesake']);
  },
);

test('a lease that was released while its share was away keeps nobody out once that is back', async () => {
  const at = scratch();
  const store = fileStore(at('share'));
  const lease = await store.acquire('web');
  renameSync(at('share'), at('away'));
  await lease.release();
  renameSync(at('away'), at('share'));
  await (await store.acquire('web')).release();
  expect(readdirSync(at('share'))).toEqual([]);
});
