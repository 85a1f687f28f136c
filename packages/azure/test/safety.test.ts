import { azureTarget } from '@drover/azure';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import '../../../test/support/fence.js';
import { GiB, MiB } from '../../../test/support/files.js';
import { withMarkedVm, withVolumes } from '../../../test/support/provider-calls.js';
import { importing, inBlobs, machineOf, startCloud, targetOn } from './support/cloud.js';
import { nicsOf } from './support/simulator/machines.js';
import { blobAt, requireVhd } from './support/simulator/storage.js';

const write = (target, volume) =>
  closing(standaloneContext(target), async (context) =>
    closing(await target.connect([volume], context), async (transport) =>
      (await transport.openWriter(volume.id)).write(Buffer.alloc(512, 1), 0),
    ),
  );

test("a page blob's stamp shows any write, and needs no mark", async () => {
  const { target, context, volumes, stampOf } = await withVolumes(await importing(inBlobs));
  const before = await stampOf(volumes[0]);
  await target.snapshotVolume(volumes[0], context);
  expect([target.markVolume, await stampOf(volumes[0])]).toEqual([undefined, before]);
  await write(target, volumes[0]);
  expect(await stampOf(volumes[0])).not.toBe(before);
});

test("a managed disk's stamp shows its mark and each attachment, and its owner's tags stay", async () => {
  const { sim, target, context, volumes, stampOf, fork } = await withVolumes(await importing());
  const [volume] = volumes;
  sim.need(volume.id).tags.team = 'web';
  await target.markVolume(volume, 'mark', context);
  await write(target, volume);
  expect([await stampOf(volume), await stampOf(await fork(0))]).toEqual(['mark', '']);
  expect(Object.keys(sim.need(volume.id).tags)).toEqual(['drover', 'team', 'drover-mark']);
  // The upload has ended, so this one goes through a machine.
  await write(target, volume);
  expect(await stampOf(volume)).toMatch(/^mark \d{4}-/);
  await failsWith(targetOn(sim, inBlobs).stampOf(volume, context), 'UNSUPPORTED', 'kept in managed disks');
});

test('a fork grows, and is a valid VHD with no old footer in it', async () => {
  const managed = await withVolumes(await importing());
  const disk = await managed.fork(0, GiB + 1);
  expect([disk.sizeBytes, managed.sim.need(disk.id)._vhd.data.sizeBytes]).toEqual([2 * GiB, 2 * GiB]);
  const paged = await withVolumes(await importing(inBlobs));
  const { id, sizeBytes } = await paged.fork(0, 30 * MiB - 512);
  const { data } = requireVhd(blobAt(paged.sim, new URL(id)).blob);
  expect([sizeBytes, data.sizeBytes, data.differences()]).toEqual([30 * MiB, 30 * MiB, []]);
});

test('only incremental snapshots of one disk limit the restore points', async () => {
  const sim = await startCloud();
  const variants = [{}, inBlobs, { disk_transfer_method: 'upload' }, { arm_disk_api_version: '2018-09-30' }];
  expect(variants.map((options) => targetOn(sim, options).maxRestorePoints)).toEqual([
    499,
    undefined,
    undefined,
    undefined,
  ]);
});

test('a blob is not taken for gone while its account cannot be found', async () => {
  const { sim, target, context, volumes } = await withVolumes(await importing(inBlobs));
  const { account, container, name } = blobAt(sim, new URL(volumes[0].id));
  container.delete(name);
  expect(await target.hasVolume(volumes[0], context)).toBe(false);
  sim.remove(account);
  await failsWith(targetOn(sim, inBlobs).hasVolume(volumes[0], context), 'NOT_FOUND', 'store');
});

test("a marked machine keeps its owner's tags, and is connected when it is started by its mark", async () => {
  const { sim, target, context, vm, findMarked } = await withMarkedVm(await importing());
  const machine = machineOf(sim, vm);
  const [nic] = nicsOf(sim, machine);
  const isolation = sim.add(sim.idOf('Network/networkSecurityGroups', 'drover-isolation-1'), {
    properties: { securityRules: [] },
  });
  nic.properties.networkSecurityGroup = { id: isolation.id };
  Object.assign(machine.tags, { team: 'web', 'drover-mark': 'older' });
  await target.markVm(vm, 'ours', context);
  expect(machine.tags).toEqual({ drover: vm.details.tag, team: 'web', 'drover-mark': 'ours' });
  const [found] = await findMarked();
  await target.startVm(found, context);
  expect([found.id, machine._power, sim.find(isolation.id)]).toEqual([vm.id, 'running', undefined]);
  expect(nicsOf(sim, machine)[0].properties.networkSecurityGroup).toBeUndefined();
});

test('a machine that was moved to another resource group is still stopped', async () => {
  const { sim, target, context, vm } = await withMarkedVm(await importing());
  const machine = machineOf(sim, vm);
  sim.remove(machine);
  const id = sim.idOf('Compute/virtualMachines', vm.name, 'other');
  const moved = sim.add(id, { ...machine, id, _power: 'running' });
  expect(await target.powerStateOf(vm, context)).toBe('running');
  await target.stopVm(vm, context);
  expect(moved._power).toBe('deallocated');
});

test('operation_timeout_seconds is how long a worker may take to boot and to show a disk', async () => {
  const sim = await startCloud();
  const { workers } = azureTarget({
    connection: { ...sim.connection, operation_timeout_seconds: 7200 },
    credential: sim.credential,
  });
  expect(workers).toMatchObject({ bootTimeoutMs: 7_200_000, attachTimeoutMs: 7_200_000 });
});
