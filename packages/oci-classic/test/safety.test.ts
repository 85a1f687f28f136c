import { standaloneContext } from '@drover/core/toolkit';
import { ociClassicTarget } from '@drover/oci-classic';
import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { GiB } from '../../../test/support/files.js';
import { withMarkedVm, withVolumes } from '../../../test/support/provider-calls.js';
import { exporting, importing, startSite } from './support/site.js';

test("a volume's mark leaves its owner's labels alone, and a fork grows without it", async () => {
  const { sim, target, context, volumes, stampOf, fork } = await withVolumes(
    await importing({}, { settings: { lag: 2 } }),
  );
  const stored = Object.assign(sim.get('storage/volume', volumes[0].id), {
    description: 'Ours',
    tags: ['web'],
  });
  expect(await stampOf(volumes[0])).toBe('');
  for (const mark of ['first', 'second']) await target.markVolume(volumes[0], mark, context);
  expect(stored).toMatchObject({ status: 'Online', description: 'Ours', tags: ['web', expect.any(String)] });
  const grown = await fork(0, GiB + 1);
  sim.get('storage/volume', grown.id).tags = stored.tags;
  expect([await stampOf(volumes[0]), await stampOf(grown), grown.sizeBytes]).toEqual(['second', '', 2 * GiB]);
});

test('marking a machine does not start it, and nothing is gone while the service is away', async () => {
  const { sim, target, context, vm, findMarked } = await withMarkedVm(await importing());
  expect(sim.get('instance', vm.id)).toMatchObject({
    _hasRun: false,
    tags: [expect.stringMatching(/^drover:/), expect.any(String)],
  });
  expect((await findMarked()).map(({ id, name }) => [id, name])).toEqual([[vm.id, vm.name]]);
  const volume = { id: vm.details.volumes[0] };
  sim.intercept = () => [404, { message: 'No such site' }];
  await failsWith(target.hasVolume(volume, context), 'NOT_FOUND', 'No such site');
  await failsWith(target.stopVm(vm, context), 'NOT_FOUND', 'No such site');
  sim.intercept = () => undefined;
  sim.remove('instance', vm.id);
  sim.remove('storage/volume', volume.id);
  await target.stopVm(vm, context);
  expect(await target.hasVolume(volume, context)).toBe(false);
});

test('a source that is on its way down is started once it has got there', async () => {
  const { sim, source, instance } = await exporting();
  Object.assign(instance, { state: 'stopping', desired_state: 'shutdown' });
  expect((await source.getVm('web')).powerState).toBe('running');
  // The first request is refused.
  sim.intercept = ({ route }) => {
    if (route === 'PUT /instance' && sim.callsOf(route).length === 2) instance.state = 'shutdown';
  };
  await source.power.start(instance.name, standaloneContext(source));
  expect(instance).toMatchObject({ state: 'running', desired_state: 'running' });
});

test('a source whose start has failed is asked again, and is not stopped while a start is due', async () => {
  const { source, instance } = await exporting();
  Object.assign(instance, { state: 'shutdown', desired_state: 'running' });
  expect((await source.getVm('web')).powerState).toBe('unknown');
  instance.state = 'error';
  await source.power.start(instance.name, standaloneContext(source));
  expect(instance.state).toBe('running');
});

test('operation_timeout_seconds is how long a worker may take to boot and to show a disk', async () => {
  const sim = await startSite();
  const { workers } = ociClassicTarget({
    connection: { ...sim.connection, operation_timeout_seconds: 7200 },
  });
  expect(workers).toMatchObject({ bootTimeoutMs: 7_200_000, attachTimeoutMs: 7_200_000 });
});
