import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { listChoices } from '@drover/core';
import { collect, HttpClient } from '@drover/core/http';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { element } from '@drover/core/xml';
import { vsphereSource } from '@drover/vsphere';
import { expect, test } from 'vitest';
import { expectSame, failsWith, sampleDisk } from '../../../test/support/disks.js';
import { KiB } from '../../../test/support/files.js';
import { plain, replicaIntoMemory } from '../../../test/support/replicas.js';
import { descriptor } from '../../formats/test/support/builders.js';
import { runTask } from '../src/api/tasks.js';
import { Vim } from '../src/api/vim.js';
import { findMachine } from '../src/inventory/find.js';

const {
  VSPHERE_URL: url,
  VSPHERE_USER: username,
  VSPHERE_PASSWORD: password,
  VSPHERE_CA: cacert,
} = process.env;
const connection = { url, username, password, cacert, poll_interval_seconds: 0.05 };
const sourceWith = (more = {}, options = {}) =>
  vsphereSource({ connection: { ...connection, ...more }, options });

/** vcsim's disk files are empty until something is put there. */
async function fillDisk(name, content) {
  const vim = new Vim(connection);
  const {
    ref,
    disks: [{ files, disk }],
  } = await findMachine(vim, name);
  const device = (
    await vim.call('RetrievePropertiesEx', 'propertyCollector', [
      element('specSet', {}, [
        element('propSet', {}, [
          element('type', {}, ref.type),
          element('pathSet', {}, 'config.hardware.device'),
        ]),
        element('objectSet', {}, [element('obj', { type: ref.type }, ref.id)]),
      ]),
      element('options'),
    ])
  )[0]
    .find('VirtualDevice')
    .find((each) => each.text('key') === disk.id);
  const resized = element('device', { 'xsi:type': 'VirtualDisk' }, [
    element('key', {}, disk.id),
    element('deviceInfo', {}, [element('label', {}, 'Hard disk 1'), element('summary', {}, '')]),
    element('backing', { 'xsi:type': 'VirtualDiskFlatVer2BackingInfo' }, [
      element('fileName', {}, files[0]),
      element('datastore', { type: 'Datastore' }, device.text('backing.datastore')),
      element('diskMode', {}, 'persistent'),
    ]),
    ...['controllerKey', 'unitNumber'].map((field) => element(field, {}, device.text(field))),
    element('capacityInKB', {}, content.length / KiB),
  ]);
  const spec = element('spec', {}, [
    element('deviceChange', {}, [element('operation', {}, 'edit'), resized]),
  ]);
  await runTask(vim, 'ReconfigVM_Task', ref, [spec], { action: 'Resizing' });
  const [, datastore, folder, stem] = /^\[(.*)\] (.*)\/(.*)\.vmdk$/.exec(files[0]);
  const text = descriptor('vmfs', [`RW ${content.length / 512} VMFS "${stem}-flat.vmdk"`]);
  for (const [suffix, body] of [
    ['', text],
    ['-flat', content],
  ]) {
    const file = new URL(`/folder/${folder}/${stem}${suffix}.vmdk?dcPath=DC0&dsName=${datastore}`, url);
    await collect(await new HttpClient({ cacert }).send({ method: 'PUT', url: file, body }));
  }
  return vim;
}

test('a wrong password and an unknown certificate are refused, and a thumbprint is enough', async () => {
  await failsWith(sourceWith({ password: 'wrong' }).getVm('DC0_H0_VM0'), 'AUTH_FAILED');
  await failsWith(sourceWith({ cacert: undefined }).getVm('DC0_H0_VM0'), 'UNTRUSTED_HOST');
  const thumbprint = new X509Certificate(readFileSync(cacert)).fingerprint;
  expect((await sourceWith({ cacert: undefined, thumbprint }).getVm('DC0_H0_VM0')).name).toBe('DC0_H0_VM0');
});

test('machines are listed, and found in each way, also after a logout', async () => {
  const [source, vms] = [sourceWith(), []];
  for await (const vm of source.listVms()) vms.push(vm);
  expect(vms.map(({ name }) => name).sort()).toEqual([
    'DC0_C0_RP0_VM0',
    'DC0_C0_RP0_VM1',
    'DC0_H0_VM0',
    'DC0_H0_VM1',
  ]);
  const vm = vms.find(({ name }) => name === 'DC0_H0_VM0');
  expect(vm).toMatchObject({
    disks: [{ bus: 'scsi', backend: 'LocalDS_0' }],
    nics: [{ network: 'DC0_DVPG0', model: 'e1000' }],
    concerns: [],
  });
  await source.close();
  const moRef = (await findMachine(new Vim(connection), vm.id)).ref.id;
  for (const text of [vm.id, vm.name, `/DC0/vm/${vm.name}`, moRef])
    expect(await source.getVm(text)).toEqual(vm);
  expect((await listChoices(source)).networks.map(({ id }) => id)).toEqual(
    expect.arrayContaining(['VM Network', 'DC0_DVPG0']),
  );
});

test('a snapshot is taken, read by ranges and deleted', async () => {
  const content = sampleDisk(5120 * KiB);
  const [vim, source] = [await fillDisk('DC0_H0_VM1', content), sourceWith()];
  const snapshots = async () => (await findMachine(vim, 'DC0_H0_VM1')).snapshots.map(({ name }) => name);
  await closing(standaloneContext(source), async (context) => {
    const snapshot = await source.createSnapshot({ vm: await source.getVm('DC0_H0_VM1') }, context);
    expect(await snapshots()).toEqual([expect.stringMatching(/^drover:/)]);
    const part = Buffer.alloc(100_001);
    await closing(
      await (await source.connect(snapshot, context)).openReader(snapshot.vm.disks[0].id),
      (reader) => reader.read(part, 77),
    );
    expectSame(part, content.subarray(77, 100_078));
  });
  expect(await snapshots()).toEqual([]);
});

test('a machine is synced, powered off, cut over and started again', async () => {
  const content = sampleDisk(3072 * KiB, 2);
  await fillDisk('DC0_C0_RP0_VM0', content);
  const source = sourceWith({}, { force_power_off: true, automatically_enable_cbt: true });
  const { replica, copies } = replicaIntoMemory(source, () => [], { vm: 'DC0_C0_RP0_VM0' });
  expect((await replica.sync()).restorePoint.consistency).toBe('crash');
  expect((await replica.cutover(plain)).pointInTime).toBe(false);
  expectSame((await copies())[0].read(), content);
  const { id, powerState } = await source.getVm('DC0_C0_RP0_VM0');
  await source.power.start(id, standaloneContext(source));
  expect([powerState, (await source.getVm(id)).powerState]).toEqual(['stopped', 'running']);
});
