import { closing } from '@drover/core/toolkit';
import { FaultInjector, MemoryDisk } from '@drover/testkit';
import { expect, onTestFinished, test } from 'vitest';
import * as azure from '../../packages/azure/test/support/cloud.js';
import * as kubevirt from '../../packages/kubevirt/test/support/cluster.js';
import * as lxd from '../../packages/lxd/test/support/server.js';
import * as oci from '../../packages/oci/test/support/cloud.js';
import * as classic from '../../packages/oci-classic/test/support/site.js';
import * as openstack from '../../packages/openstack/test/support/conformance.js';
import * as oracleVm from '../../packages/oracle-vm/test/support/manager.js';
import * as ovirt from '../../packages/ovirt/test/support/engine.js';
import { folderTarget } from '../../packages/qemu/test/support/fixture.js';
import { assertSame, contentOf } from '../../packages/testkit/src/suites/disk-checks.js';
import { sampleDisks, sampleWrites } from '../../packages/testkit/src/suites/samples.js';
import { plain, replicaBetween } from './replicas.js';
import { faultOffset, isFullRun } from './rotation.js';
import { watchedStore } from './stored-details.js';

const targets = {
  qemu: folderTarget,
  openstack: openstack.targetFixture(0),
  ovirt: ovirt.targetFixture({}, 0),
  kubevirt: kubevirt.targetFixture({}),
  lxd: lxd.targetFixture({}),
  azure: azure.targetFixture(),
  oci: oci.targetFixture(),
  'oci-classic': classic.targetFixture(),
  'oracle-vm': oracleVm.targetFixture(),
};

/** Core stands between the two, so outside the lab it is enough that each takes part. Partners change with the commit. */
function pairsOf(sources: string[]) {
  const names = Object.keys(targets);
  if (isFullRun) return sources.flatMap((from) => names.map((to) => [from, to]));
  return Array.from({ length: Math.max(sources.length, names.length) }, (_, index) => [
    sources[(index + faultOffset) % sources.length],
    names[index % names.length],
  ]);
}

/** Tests these source fixtures with every target. */
export function toEveryTarget(sources) {
  test.each(pairsOf(Object.keys(sources)))(
    'a machine goes from %s to %s with every byte, also those written between two syncs',
    async (from, to) => {
      const gate = new FaultInjector();
      const [here, there] = [
        await sources[from]({ disks: sampleDisks(), gate }),
        await targets[to]({ gate }),
      ];
      onTestFinished(() => Promise.all([here.close?.(), there.close?.()]));
      const before = [await here.inventory(), await there.inventory()];
      const [network = 'default'] = Object.values(there.target.maps.network_map ?? {});
      const maps = { network_map: { '*': network } };
      const { store, unlisted } = watchedStore({ source: here.source, target: there.target });
      const { replica } = replicaBetween(here.source, there.target, { vm: here.vm, maps, store });
      const models = sampleDisks().map((content) => MemoryDisk.from(content));

      await replica.sync();
      for (const { disk, offset, data } of sampleWrites(0)) {
        models[disk].write(data, offset);
        await here.write(disk, offset, data);
      }
      await replica.sync();
      const { vm } = await replica.deploy({ ...plain, start: false });
      const copies = await there.openDisks(vm);
      expect(copies).toHaveLength(models.length);
      for (const [index, reader] of copies.entries())
        assertSame(await closing(reader, contentOf), models[index], `Disk ${index}`);

      await there.deleteVm(vm);
      await replica.remove();
      expect([await here.inventory(), await there.inventory()]).toEqual(before);
      expect(
        [...unlisted],
        'State from earlier releases lacks these. See "Stored formats" in docs/contributing.md',
      ).toEqual([]);
    },
  );
}
