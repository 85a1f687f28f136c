import { standaloneContext } from '@drover/core/toolkit';
import { describe, expect, onTestFinished, test } from 'vitest';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { KiB, MiB, noise } from '../../../test/support/files.js';
import { refuse } from '../../../test/support/refusals.js';
import { plain } from '../../../test/support/replicas.js';
import { exporting, sourceOn } from './support/engine.js';
import { disksOf, powerOff } from './support/simulator/machines.js';
import { addSnapshot } from './support/simulator/points.js';

const block = 64 * KiB;
const twoDisks = () => [sampleDisk(MiB), sampleDisk(MiB, 2)];
const bySnapshot = { replica_export_mechanism: 'snapshot' };
const lun = {
  storage_type: 'lun',
  provisioned_size: undefined,
  lun_storage: { logical_units: { logical_unit: { id: '3600a098', size: MiB } } },
};

describe('backups', () => {
  test('a first sync reads the data, a later one the changes, and one checkpoint stays', async () => {
    const { vm, disk, replica, expectReplicated, sim, before } = await exporting();
    expect((await replica.sync()).disks[0].bytesRead).toBe(
      disk._content.differences().reduce((sum, { length }) => sum + length, 0),
    );
    disk._content.write(noise(1, 10), 4 * MiB).zero({ offset: 0, length: block });
    expect((await replica.sync()).disks).toMatchObject([
      { tracked: true, bytesRead: block, bytesZeroed: block },
    ]);
    await expectReplicated();
    await replica.verify();
    expect(vm._checkpoints.map(({ id }) => id)).toEqual([vm._backups[1].to_checkpoint_id]);
    await replica.remove();
    expect(sim.inventory()).toEqual(before);
  });

  test.each([
    ['T4: was deleted', (vm) => vm._checkpoints.pop()],
    ['T4: has lost its bitmap', (vm) => Object.assign(vm._checkpoints[0], { _isLost: true })],
    ['T5: is invalid after a restore', (vm) => Object.assign(vm._checkpoints[0], { state: 'invalid' })],
  ])('a checkpoint that %s is replaced by a full backup', async (_, lose) => {
    const { vm, disk, replica, expectReplicated, syncTracked } = await exporting();
    await replica.sync();
    disk._content.zero({ offset: 0, length: 2 * block });
    lose(vm);
    expect(await syncTracked()).toEqual([false]);
    await expectReplicated();
    expect([await syncTracked(), vm._checkpoints.length]).toEqual([[true], 1]);
  });

  test('T6: disks that grow, come and go are followed', async () => {
    const { sim, vm, disk, replica, expectReplicated, syncTracked } = await exporting(
      {},
      { contents: twoDisks() },
    );
    await replica.sync();
    Object.assign(disk, {
      _content: disk._content.clone(3 * MiB).write(noise(7, 512), 2 * MiB),
      provisioned_size: 3 * MiB,
    });
    sim.addGuestDisk(vm, sampleDisk(MiB, 3));
    expect(await syncTracked()).toEqual([false, true, false]);
    await expectReplicated();
    vm._attachments.splice(1, 1);
    expect(await syncTracked()).toEqual([true, true]);
    await expectReplicated();
  });

  test('T8: what a bitmap left out is found by verify, and mended', async () => {
    const { vm, disk, replica, expectReplicated } = await exporting();
    await replica.sync();
    for (const content of [disk._content, vm._checkpoints[0]._contents.get(disk)])
      content.write(noise(8, 512), 4 * MiB);
    await replica.sync();
    expect((await replica.verify()).disks).toMatchObject([
      { differences: [{ offset: 4 * MiB, length: block }] },
    ]);
    await replica.sync();
    await expectReplicated();
  });

  test('T2: a list of changes that ends before the disk does is not believed', async () => {
    const { sim, replica } = await exporting();
    await replica.sync();
    sim.intercept = ({ url }) =>
      url.search === '?context=dirty' && { status: 200, body: '[{"start":0,"length":65536,"dirty":false}]' };
    await failsWith(replica.sync(), 'PLATFORM_FAILED', `maps 65536 of the ${5 * MiB} bytes`);
  });

  test('a raw disk is named, and read in full beside one that is tracked', async () => {
    const vm = { disks: [{}, { format: 'raw', backup: 'none' }] };
    const { replica, concerns, syncTracked } = await exporting({}, { vm, contents: twoDisks() });
    expect(await concerns('warning')).toEqual([
      expect.stringContaining('all of the disk web_Disk2. Enable incremental backup'),
    ]);
    await replica.sync();
    expect(await syncTracked()).toEqual([true, false]);
  });

  test("someone else's backup and checkpoint are waited for, and stay", async () => {
    const { sim, vm, replica } = await exporting({}, { settings: { lag: 0 } });
    const theirs = { id: 'theirs', description: 'nightly', phase: 'ready' };
    vm._backups.push(theirs);
    vm._checkpoints.push({ id: 'theirs', description: 'nightly' });
    sim.intercept = () =>
      void (
        sim.callsOf('POST /vms/{id}/backups').length === 3 && Object.assign(theirs, { phase: 'succeeded' })
      );
    await replica.sync();
    await replica.remove();
    expect([vm._checkpoints.map(({ id }) => id), theirs._isStopped]).toEqual([['theirs'], undefined]);
  });
});

describe('snapshots', () => {
  test.each([
    ['the engine is old', { settings: { version: '4.3.10' } }, 'engine is older than 4.4.10'],
    [
      'the cluster is old',
      { vm: (sim) => ({ cluster: { id: sim.addCluster('Old', '4.4').id } }) },
      'cluster Old is below 4.5',
    ],
    ['the backup fails', { settings: { fails: (what) => what === 'backup' } }, 'did not start'],
  ])('are the fallback where %s, unless a backup is required', async (_, setup, reason) => {
    const { sim, before, replica, warnings, expectReplicated } = await exporting({}, setup);
    await replica.sync();
    expect([warnings(), sim.callsOf('POST /vms/{id}/snapshots').length, sim.inventory()]).toEqual([
      [expect.stringContaining(reason)],
      1,
      before,
    ]);
    await expectReplicated();
    await expect(
      (await exporting({ replica_export_mechanism: 'backup' }, setup)).replica.sync(),
    ).rejects.toThrow(reason);
  });

  test('R3: one is read only after its job has ended', async () => {
    const { replica, expectReplicated } = await exporting(bySnapshot, { settings: { lag: 8 } });
    await replica.sync();
    await expectReplicated();
  });

  test("R3: one whose job fails later gives the engine's reason", async () => {
    const { sim, before, replica } = await exporting(bySnapshot, {
      settings: { fails: (what) => what === 'add snapshot' },
    });
    await failsWith(replica.sync(), 'PLATFORM_FAILED', 'Failed to add snapshot.');
    expect(sim.inventory()).toEqual(before);
  });

  test('R4: several are deleted at once, each in its turn', async () => {
    const { sim, vm, source } = await exporting(bySnapshot, { settings: { lag: 4 } });
    const resources = ['a', 'b', 'c'].map((id) => ({ id, kind: 'snapshot', details: { vmId: vm.id } }));
    for (const description of ['drover:a', 'mine', 'drover:b', 'drover:c']) addSnapshot(vm, description);
    await Promise.all(resources.map((resource) => source.deleteResource(resource, {})));
    expect(vm._snapshots.map(({ description }) => description)).toEqual(['mine']);
    expect(sim.calls.some(({ method, reply }) => method === 'DELETE' && reply.status === 409)).toBe(true);
  });

  test("R5: each disk is read from its own image of our snapshot, and not from another's", async () => {
    const { vm, replica, expectReplicated } = await exporting(bySnapshot, { contents: twoDisks() });
    addSnapshot(vm, 'older');
    for (const [index, disk] of disksOf(vm).entries()) disk._content.write(noise(index + 5, KiB), 0);
    await replica.sync();
    await expectReplicated();
  });

  test('T7: the next is taken only once the last is merged', async () => {
    const { sim, vm, replica } = await exporting(bySnapshot, { settings: { lag: 8 } });
    const states = [];
    sim.intercept = ({ route }) =>
      void (route === 'POST /vms/{id}/snapshots' && states.push([vm._snapshots.length, !!vm._isInSnapshot]));
    await replica.sync();
    await replica.sync();
    expect(states).toEqual([
      [0, false],
      [0, false],
    ]);
  });
});

describe('a machine that is off', () => {
  const setup = {
    vm: { status: 'down', disks: [{}, { shareable: true, format: 'raw' }] },
    contents: twoDisks(),
  };

  test.each(['auto', 'snapshot'])(
    'is read with its shared disk under %s, and needs no snapshot',
    async (replica_export_mechanism) => {
      const { sim, replica, expectReplicated } = await exporting({ replica_export_mechanism }, setup);
      expect((await replica.sync()).restorePoint.consistency).toBe('offline');
      await expectReplicated();
      expect(sim.callsOf('POST /vms/{id}/snapshots')).toEqual([]);
    },
  );

  test('gives no restore point if it ran in between', async () => {
    const { sim, vm, replica } = await exporting(bySnapshot, setup);
    sim.intercept = ({ route }) => void (route === 'POST /imagetransfers' && powerOff(sim, vm));
    await failsWith(replica.sync(), 'SOURCE_CHANGED', 'was started while its disks were read');
  });
});

test.each([
  ['a direct LUN', { disks: [lun] }, 'error', 'direct-lun', /direct LUN 3600a098.*--exclude-disk/],
  ['a shared disk', { disks: [{ shareable: true }] }, 'error', 'shared-disk', /Shut the machine down/],
  [
    'managed block storage',
    { disks: [{ storage_type: 'managed_block_storage' }] },
    'error',
    'unsupported',
    /imageio cannot read/,
  ],
  ['an illegal disk', { disks: [{ status: 'illegal' }] }, 'error', 'disk-state', /illegal/],
  [
    'an inactive disk',
    { disks: [{ attachment: { active: false } }] },
    'warning',
    'inactive-disk',
    /not copied/,
  ],
  [
    'a previewed snapshot',
    { _snapshots: [{ id: 'a', snapshot_status: 'in_preview' }] },
    'error',
    'machine-state',
    /previews/,
  ],
  ['a host that is lost', { status: 'unknown' }, 'error', 'machine-state', /state unknown/],
  [
    'a host device',
    { _hostDevices: [{ id: 'a', name: 'pci_0000' }] },
    'warning',
    'passthrough-device',
    /not migrated/,
  ],
  ['a TPM', { tpm_enabled: true }, 'warning', 'tpm-not-copied', /recovery key/],
  ['a stateless machine', { stateless: true }, 'warning', 'stateless', /discards/],
])('%s is reported', async (_, vm, severity, code, message) => {
  const { replica } = await exporting({}, { vm });
  expect((await replica.check({ deploy: plain })).concerns).toContainEqual(
    expect.objectContaining({ severity, code, message: expect.stringMatching(message) }),
  );
});

test('without its LUN, a machine is copied', async () => {
  const id = 'aaaaaaaa-0000-4000-8000-000000000000';
  const { disk, replica, expectReplicated } = await exporting(
    {},
    { vm: { disks: [{}, { ...lun, id }] }, contents: twoDisks(), excludeDisks: [id] },
  );
  await replica.sync();
  await expectReplicated([disk._content]);
});

test.each([
  [
    'its own is kept',
    {},
    { custom_cpu_model: 'Skylake-Server,-mpx' },
    { name: 'Skylake-Server', flags: ['-mpx'] },
  ],
  ["the host's is none", {}, { custom_cpu_model: 'hostPassthrough' }, undefined],
  ["the cluster's is left", {}, {}, undefined],
  [
    "the cluster's is kept on request",
    { preserveClusterCpuModel: true },
    {},
    { name: 'Westmere', flags: ['+pcid', '+ssbd'] },
  ],
  [
    'its own wins over that',
    { preserve_cluster_cpu_model: true },
    { custom_cpu_model: 'EPYC' },
    { name: 'EPYC', flags: [] },
  ],
])('CPU model: %s', async (_, options, vm, cpuModel) => {
  const { replica } = await exporting(options, { vm });
  expect((await replica.sync()).restorePoint.vm.cpuModel).toEqual(cpuModel);
});

test('firmware comes from the cluster unless the machine has its own', async () => {
  const inCluster = (bios_type, fields) => (sim) => ({
    cluster: { id: sim.addCluster('Other', '4.7', { bios_type }).id },
    ...fields,
  });
  const described = async (vm) => (await exporting({}, { vm })).source.getVm('web');
  expect(await described(inCluster('q35_secure_boot'))).toMatchObject({ firmware: 'uefi', secureBoot: true });
  expect(await described(inCluster('q35_ovmf', { bios: { type: 'i440fx_sea_bios' } }))).toMatchObject({
    firmware: 'bios',
  });
});

test('machines are listed by page, and a name matches only itself', async () => {
  const { sim, source } = await exporting();
  for (let index = 0; index < 230; index++) sim.addGuest(`w_b${index || ''}`, [Buffer.alloc(512)]);
  const names = new Set();
  for await (const { name } of source.listVms()) names.add(name);
  expect([names.size, sim.callsOf('GET /vms').length, sim.calls.length]).toEqual([231, 3, 8]);
  expect((await source.getVm('w_b')).name).toBe('w_b');
  for (const name of ['WEB', 'w*', 'web" or name="w_b']) await failsWith(source.getVm(name), 'NOT_FOUND');
  const ids = [sim.named('vms', 'web'), sim.addGuest('web')].map(({ id }) => `"${id}"`);
  await failsWith(
    source.getVm('web'),
    'INVALID_INPUT',
    `several machines named "web". Use an id: ${ids.join(', ')}`,
  );
});

test.each([
  [false, 'up'],
  [true, 'down'],
])('a guest that ignores a shutdown, with force_power_off %s, ends %s', async (force_power_off, status) => {
  const { vm, replica } = await exporting(
    { force_power_off, shutdown_timeout_seconds: 0.05 },
    { vm: { _ignoresShutdown: true } },
  );
  const outcome = await replica.cutover(plain).then(
    () => 'done',
    ({ code }) => code,
  );
  expect([outcome, vm.status]).toEqual([force_power_off ? 'done' : 'TIMEOUT', status]);
});

test.each(['backup', 'snapshot'])(
  'a cutover that fails while reading by %s ends that, and then powers the source on again',
  async (replica_export_mechanism) => {
    const { sim, vm, replica, before } = await exporting({ replica_export_mechanism });
    sim.intercept = ({ route }) => route === 'GET /images' && refuse(400, 'No');
    await failsWith(replica.cutover(plain), 'PLATFORM_FAILED');
    expect([vm.status, sim.inventory()]).toEqual([expect.stringMatching(/up$/), before]);
  },
);

test('a source starts although a killed cutover has left its backup and a download open', async () => {
  const { sim, vm, source } = await exporting({}, { vm: { status: 'down' } });
  const context = standaloneContext(source);
  const snapshot = await source.createSnapshot({ vm: await source.getVm('web') }, context);
  const reader = await (await source.connect(snapshot, context)).openReader(snapshot.vm.disks[0].id);
  onTestFinished(() => reader.close().catch(() => undefined));
  await sourceOn(sim).power.start(vm.id, context);
  expect([vm.status, vm._backups[0].phase]).toEqual([expect.stringMatching(/up$/), 'succeeded']);
});

test('a cutover that is cancelled while it reads powers the source on again', async () => {
  const { sim, vm, replica, before } = await exporting({ replica_export_mechanism: 'snapshot' });
  const run = new AbortController();
  sim.intercept = ({ route }) => void (route === 'GET /images' && run.abort());
  await failsWith(replica.cutover({ ...plain, signal: run.signal }), 'ABORTED');
  expect([vm.status, sim.inventory()]).toEqual([expect.stringMatching(/up$/), before]);
});

test('a shared disk is known by its id, and is no obstacle to a cold cutover', async () => {
  const vm = { disks: [{}, { shareable: true, format: 'raw' }] };
  const { source, replica, expectReplicated } = await exporting({}, { vm, contents: twoDisks() });
  const { disks } = await source.getVm('web');
  expect(disks.map(({ id, sharedId }) => sharedId === id)).toEqual([false, true]);
  await replica.cutover({ morph: false });
  await expectReplicated();
});
