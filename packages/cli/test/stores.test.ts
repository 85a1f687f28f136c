import { renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { storeAt } from '../src/stores.js';

test('a lease that was released while its folder was away does not keep its own process out', async () => {
  const at = scratch({});
  const store = await storeAt(at('state'), { flags: {} });
  const first = await store.acquire('a');
  renameSync(at('state'), at('away'));
  await first.release();
  renameSync(at('away'), at('state'));
  const second = await store.acquire('a');
  expect(second.id).not.toBe(first.id);
  await failsWith(store.acquire('a'), 'LEASE_HELD');
  await second.release();
});
