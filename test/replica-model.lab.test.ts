import { expect, test } from 'vitest';
import { playHistories } from './support/model/history.js';

const thousands = Array.from({ length: 10 }, (_, index) => 1001 + 1000 * index);

test.each(thousands)('1,000 histories from seed %i keep every promise', async (firstSeed) => {
  const { counts, failures } = await playHistories(firstSeed, 1000);
  expect(failures.map(({ message }) => message)).toEqual([]);
  expect(counts['cutover done']).toBeGreaterThan(1000);
});
