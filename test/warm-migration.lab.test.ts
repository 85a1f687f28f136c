import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bareQemu, useLibvirt } from '../packages/qemu/test/support/hypervisors.js';
import { warmMigration } from './support/warm-migration.js';

const libvirt = useLibvirt();

test('a running guest that keeps writing is cut over through QMP with every record that it acknowledged', async () => {
  const { scratchFolder } = await warmMigration(bareQemu);
  expect(readdirSync(scratchFolder)).toEqual([]);
});

test('a running guest that keeps writing is cut over through libvirt, and adapted, with every record', async () => {
  const { deployment } = await warmMigration(libvirt, []);
  expect(deployment.morph).toMatchObject({ os: { family: 'linux' }, warnings: [] });
});
