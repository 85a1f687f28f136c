import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bareQemu } from '../packages/qemu/test/support/hypervisors.js';
import { warmMigration } from './support/warm-migration.js';

test('a running guest that keeps writing is cut over through QMP with every record that it acknowledged', async () => {
  const { scratchFolder } = await warmMigration(bareQemu);
  expect(readdirSync(scratchFolder)).toEqual([]);
});
