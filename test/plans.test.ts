import { createPlan, readPlan } from '@drover/plan';
import { MemoryDisk, memoryStore } from '@drover/testkit';
import { expect, test } from 'vitest';
import {
  contentsOf,
  machineOf,
  moving,
  startCluster,
  targetOn,
} from '../packages/kubevirt/test/support/cluster.js';
import { Estate, hook } from '../packages/plan/test/support/estate.js';
import { sourceOn, startVcenter } from '../packages/vsphere/test/support/vcenter.js';
import { sampleDisk } from './support/disks.js';
import { MiB, scratch } from './support/files.js';
import { expectSameDisks } from './support/replicas.js';

const forklift = (kind, spec) => ({
  apiVersion: 'forklift.konveyor.io/v1beta1',
  kind,
  metadata: { name: 'wave' },
  spec,
});

test("Forklift's manifests take a running machine on vSAN cold to KubeVirt, with its names and size", async () => {
  const [vcenter, cluster] = [await startVcenter(), await startCluster()];
  const datastore = vcenter.addDatastore('vsanDatastore', 'vsan');
  const guestVolumes = [
    ['E:\\', 2001],
    ['C:\\', 2000],
    ['D:\\', 2001],
  ];
  const vm = vcenter.addVm('Web 01', [sampleDisk(MiB), sampleDisk(MiB, 2)], { datastore, guestVolumes });
  const size = { spec: { cpu: { guest: 8 }, memory: { guest: '32Gi' } } };
  cluster.change((world) => world.add('VirtualMachineClusterInstancetype', { name: 'big' }, size));
  const [source, target] = [sourceOn(vcenter), targetOn(cluster)];
  const [network] = (await source.listChoices()).networks;
  const items = [
    forklift('NetworkMap', {
      map: [
        { source: { id: network.id }, destination: { type: 'multus', namespace: 'default', name: 'lan' } },
      ],
    }),
    forklift('Plan', {
      map: { network: { name: 'wave' } },
      skipGuestConversion: true,
      pvcNameTemplate: '{{.TargetVmName}}-{{.WinDriveLetter}}',
      pvcNameTemplateUseGenerateName: false,
      volumeNameTemplate: '{{.FileName | trimSuffix ".vmdk" | nospace | replace "_" "-" | lower}}',
      networkNameTemplate: '{{.NetworkType}}-{{.NetworkName}}-{{.NetworkIndex}}',
      vms: [{ name: 'Web 01', instanceType: 'big' }],
    }),
  ];
  const at = scratch({ 'all.json': JSON.stringify({ apiVersion: 'v1', kind: 'List', items }) });
  const definition = await readPlan([at()], { source, target });
  const warm = await createPlan({ ...definition, type: 'warm', store: memoryStore() }).check();
  expect(warm.vms[0].concerns).toContainEqual(
    expect.objectContaining({ severity: 'error', message: expect.stringContaining('vSAN') }),
  );

  const [report] = (await createPlan({ ...definition, verify: 'before-start', store: memoryStore() }).run())
    .vms;
  expect(report).toMatchObject({ error: undefined, verification: 'identical', deployed: { name: 'web-01' } });
  const machine = machineOf(cluster, report.deployed);
  expectSameDisks(
    contentsOf(cluster, machine),
    vm.disks.map(({ content }) => content),
  );
  expect([vm.power, machine.spec]).toMatchObject([
    'poweredOff',
    {
      runStrategy: 'Always',
      instancetype: { name: 'big' },
      template: {
        spec: {
          networks: [{ name: 'Multus-lan-0' }],
          volumes: [
            { name: 'web01-10', persistentVolumeClaim: { claimName: 'web-01-c' } },
            { name: 'web01-11', persistentVolumeClaim: { claimName: 'web-01-d' } },
          ],
          domain: { devices: { disks: [{ disk: { bus: 'sata' } }, {}], interfaces: [{ model: 'e1000e' }] } },
        },
      },
    },
  ]);
});

test('P4: two machines on KubeVirt have one claim for their shared disk, which needs a class for many nodes', async () => {
  const [estate, cluster] = [new Estate(), await startCluster()];
  const shared = { content: MemoryDisk.from(sampleDisk(MiB, 7)), sharedId: 's' };
  for (const name of 'ab')
    estate.add(name, { disks: [{ content: MemoryDisk.from(sampleDisk(MiB)) }, shared] });
  const planWith = (options) =>
    estate.plan({
      target: targetOn(cluster, options),
      useCompatibilityMode: false,
      pvcNameTemplate: '{{.VmName}}{{.DiskIndex}}',
    });
  expect((await planWith({ access_mode: 'ReadWriteOnce' }).run()).vms[0].error.message).toContain(
    'cannot be shared',
  );
  const { vms } = await planWith({}).run();
  expect(vms.map(({ error, deployed }) => error ?? deployed.details.claims)).toEqual([
    ['a0', 'a1'],
    ['b0', 'a1'],
  ]);
  for (const { name, deployed } of vms) {
    const machine = machineOf(cluster, deployed);
    expectSameDisks(contentsOf(cluster, machine), estate.machines[name].disks);
    expect(machine.spec.template.spec.domain.devices.disks.map(({ shareable }) => shareable)).toEqual([
      undefined,
      true,
    ]);
  }
});

test('a live plan moves a running machine between its hooks, and only once', async () => {
  const { setup, sim, there, machine, arrived } = await moving('cluster');
  const { source, target, store } = setup;
  const seen = [];
  const hooks = ['PreHook', 'PostHook'].map((step) =>
    hook(step, ({ deployed }) => seen.push([Boolean(arrived()), deployed?.name])),
  );
  const plan = createPlan({
    name: 'live',
    type: 'live',
    source,
    target,
    store,
    hooks,
    vms: [{ name: 'web', targetName: 'x' }],
  });
  const report = await plan.run();
  expect(report).toMatchObject({
    ok: true,
    vms: [{ warnings: ['targetName has no effect in a live plan.'] }],
  });
  expect([await plan.run(), seen]).toEqual([
    report,
    [
      [false, undefined],
      [true, 'web'],
    ],
  ]);
  expectSameDisks(contentsOf(there, arrived()), contentsOf(sim, machine));
});
