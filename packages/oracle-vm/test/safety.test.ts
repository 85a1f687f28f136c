import { oracleVmTarget } from '@drover/oracle-vm';
import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { withMarkedVm, withVolumes } from '../../../test/support/provider-calls.js';
import { importing, startManager } from './support/manager.js';
import { startJob } from './support/simulator/jobs.js';
import { cloneVm } from './support/simulator/machines.js';

test("a disk's mark leaves its description alone, and a fork grows without it", async () => {
  const { sim, target, context, volumes, stampOf, fork } = await withVolumes(await importing());
  const disk = sim.get('VirtualDisk', volumes[0].id);
  const { description } = disk;
  expect(await stampOf(volumes[0])).toBe('');
  for (const mark of ['first', 'second']) await target.markVolume(volumes[0], mark, context);
  expect(disk.description).toBe(`${description} drover-mark:second:${volumes[0].id}`);
  const grown = await fork(0, 3 * MiB - 512);
  expect([await stampOf(volumes[0]), await stampOf(grown)]).toEqual(['second', '']);
  expect([grown.sizeBytes, sim.get('VirtualDisk', grown.id).size]).toEqual([3 * MiB, 3 * MiB]);
});

test('a disk is not taken for gone while its repository is away', async () => {
  const { sim, target, context, volumes } = await withVolumes(await importing());
  const repository = sim.named('Repository', 'main');
  sim.remove(sim.get('VirtualDisk', volumes[0].id));
  expect(await target.hasVolume(volumes[0], context)).toBe(false);
  repository.presentedServerIds = [];
  await failsWith(
    target.hasVolume(volumes[0], context),
    'PLATFORM_FAILED',
    /repository main .* not presented/,
  );
  sim.remove(repository);
  await failsWith(target.hasVolume(volumes[0], context), 'PLATFORM_FAILED', 'not presented');
});

test("a marked machine is found under a new name, and its owner's clone is not", async () => {
  const { sim, target, context, vm, findMarked } = await withMarkedVm(await importing({}, { diskCount: 2 }));
  const machine = Object.assign(sim.get('Vm', vm.id), { name: 'renamed' });
  cloneVm(sim, machine, machine.serverPoolId, machine.repositoryId);
  expect(await findMarked()).toEqual([{ ...vm, name: 'renamed' }]);
  const start = () => void Object.assign(machine, { vmRunState: 'RUNNING', serverId: sim.server });
  startJob(sim, 'Start Vm', [machine], start, { lag: 3 });
  expect(await target.powerStateOf(vm, context)).toBe('unknown');
  await target.stopVm(vm, context);
  expect([sim.running.size, await target.powerStateOf(vm, context)]).toEqual([0, 'stopped']);
});

test('operation_timeout_seconds is how long a worker may take to boot and to show a disk', async () => {
  const sim = await startManager();
  const { workers } = oracleVmTarget({ connection: { ...sim.connection, operation_timeout_seconds: 7200 } });
  expect(workers).toMatchObject({ bootTimeoutMs: 7_200_000, attachTimeoutMs: 7_200_000 });
});
