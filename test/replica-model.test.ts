import { expect, test } from 'vitest';
import { playHistories } from './support/model/history.js';
import { faultKinds } from './support/model/process.js';

test('200 histories of guest writes, verbs, faults, restored state and foreign writes keep every promise', async () => {
  const { counts, failures } = await playHistories(1, 200);
  expect(failures.map(({ message }) => message)).toEqual([]);
  const verbs = ['sync', 'verify', 'deploy', 'cutover', 'cleanup', 'remove', 'check'].map(
    (verb) => `${verb} done`,
  );
  const others = ['cutover failed', 'restored state', 'foreign write', 'rollback', 'restore point compared'];
  for (const what of [...verbs, ...faultKinds, ...others]) expect(counts[what], what).toBeGreaterThan(30);
});
