import { expect, test } from 'vitest';
import { useLibvirt } from '../packages/qemu/test/support/hypervisors.js';
import { warmMigration } from './support/warm-migration.js';

const libvirt = useLibvirt();

test('a running guest that keeps writing is cut over through libvirt, and adapted, with every record', async () => {
  const { deployment } = await warmMigration(libvirt, []);
  expect(deployment.morph).toMatchObject({ os: { family: 'linux' }, warnings: [] });
});
