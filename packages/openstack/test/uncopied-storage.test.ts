import { expect, test } from 'vitest';
import { sourceOn, startCloud } from './support/cloud.js';

test("a flavor's ephemeral disk has the device after the root, unless a volume has that", async () => {
  const sim = await startCloud();
  sim.addFlavor('scratch', 1, 512, 3, { _ephemeral: 10 });
  const server = sim.addGuest('web', [Buffer.alloc(512), Buffer.alloc(512)], { flavor: 'scratch' });
  const omittedDisks = async () => (await sourceOn(sim).getVm('web')).omittedDisks;
  expect(await omittedDisks()).toBeUndefined();
  sim.volumes.get(server._volumes[1].id).attachments[0].device = '/dev/vdc';
  expect(await omittedDisks()).toEqual([{ id: 'ephemeral', bus: 'virtio', position: 1 }]);
});
