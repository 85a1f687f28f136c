import { closing } from '@drover/core/toolkit';
import { FaultInjector, MemoryDisk, MemoryPlatform } from '@drover/testkit';
import { expect } from 'vitest';
import { expectSame } from './disks.js';
import { GiB, KiB, MiB, noise } from './files.js';
import { plain, replicaBetween } from './replicas.js';

/**
 * Grows both disks of a replica, by default past what rounding up to a GiB allows for, on the `setUp` of a target's
 * conformance suite. They must deploy correctly and leave nothing behind.
 *
 * @returns For each disk, whether it was `forked` or `copied` again.
 */
export async function grow(setUp, { sizeBytes = GiB + 2 * MiB } = {}) {
  const fixture = await setUp({ gate: new FaultInjector() });
  const { target, inventory, openDisks, deleteVm } = fixture;
  return closing({ close: async () => fixture.close() }, async () => {
    const before = await inventory();
    const peer = new MemoryPlatform();
    const { disks } = peer.addMachine(
      'web',
      [1, 2].map((seed) => MemoryDisk.from(noise(`disk ${seed}`, MiB))),
    );
    const { replica } = replicaBetween(peer.source(), target, { keepRestorePoints: 1 });
    await replica.sync();
    for (const [index, disk] of disks.entries())
      disks[index] = disk.clone(sizeBytes).write(noise('end', 64 * KiB), sizeBytes - 64 * KiB);
    const synced = await replica.sync();
    const { vm } = await replica.deploy({ ...plain, start: false });
    for (const [index, reader] of (await openDisks(vm)).entries())
      for (const offset of [0, MiB, sizeBytes - MiB]) {
        const content = Buffer.alloc(MiB);
        await reader.read(content, offset);
        expectSame(content, disks[index].read(offset, MiB));
      }
    await deleteVm(vm);
    await replica.remove();
    expect(await inventory()).toEqual(before);
    return synced.disks.map(({ bytesWritten }) => (bytesWritten < MiB ? 'forked' : 'copied'));
  });
}
