import { once } from 'node:events';
import { connect } from 'node:net';
import { standaloneContext } from '@drover/core/toolkit';
import { kubevirtTarget } from '@drover/kubevirt';
import { expect, test } from 'vitest';
import { selfSigned } from '../../../test/support/certificates.js';
import { failsWith } from '../../../test/support/disks.js';
import { MiB } from '../../../test/support/files.js';
import { importing, startCluster } from './support/cluster.js';
import { echoThrough, servePorts } from './support/ports.js';

async function workerOf(options, more?) {
  const { sim, replica, before } = await importing(options, more);
  await replica.sync();
  await replica.remove();
  expect(sim.inventory()).toEqual(before);
  return { sim, ...sim.createdOf('VirtualMachineInstance')[0].spec };
}

const golden = (namespace) => (world, sim) => {
  const spec = {
    storageClassName: 'block',
    volumeMode: 'Block',
    accessModes: ['ReadWriteMany'],
    resources: { requests: { storage: '3Gi' } },
  };
  world.add('PersistentVolumeClaim', { name: 'golden', namespace }, { spec });
  world.add(
    'VirtualMachineImage',
    { name: 'golden', namespace },
    { spec: { displayName: 'by-cdi', backend: 'cdi' } },
  ).metadata.name = sim.imageName ?? 'unused';
  world.add(
    'VirtualMachineImage',
    { name: 'image-x', namespace },
    { spec: { displayName: 'noble' }, status: { storageClassName: 'block', virtualSize: 20 * 1024 * MiB } },
  );
};

test('a worker is a container disk on the pod network, and its keys are in a secret alone', async () => {
  const { sim, volumes, networks, domain } = await workerOf({});
  expect([volumes[0].containerDisk, networks[0].pod, domain.resources.limits]).toEqual([
    { image: 'quay.io/containerdisks/ubuntu:22.04' },
    {},
    { cpu: '2', memory: '4Gi' },
  ]);
  expect(atob(sim.createdOf('Secret')[0].data.userdata)).toContain('PRIVATE KEY');
  expect(JSON.stringify(volumes)).not.toContain('cloud-config');
});

test('the options of a worker shape it', async () => {
  const sizes = { migr_worker_cpu_limit: 1, migr_worker_memory_limit: '2', migr_worker_firmware: 'UEFI' };
  const { volumes, networks, domain } = await workerOf({
    ...sizes,
    transfer_network: 'other/lan',
    migr_image_map: { linux: 'registry.example/worker' },
  });
  expect([volumes[0].containerDisk.image, networks[0].multus.networkName]).toEqual([
    'registry.example/worker',
    'other/lan',
  ]);
  expect(domain).toMatchObject({
    cpu: { cores: 1 },
    resources: { limits: { memory: '2Gi' } },
    firmware: { bootloader: { efi: { secureBoot: false } } },
  });
});

test.each([
  ['a claim', 'other/golden', {}],
  ["a Harvester image of CDI's", 'other/by-cdi', { imageName: 'golden' }],
])('a worker from %s boots a clone of migr_worker_disk_size', async (_, linux, settings) => {
  const { sim } = await workerOf(
    { migr_image_map: { linux }, migr_worker_disk_size: 7 },
    { prepare: golden('other'), settings },
  );
  expect(sim.createdOf('DataVolume')[0].spec).toMatchObject({
    source: { pvc: { namespace: 'other', name: 'golden' } },
    pvc: { resources: { requests: { storage: '7168Mi' } } },
  });
});

test('without CDI a claim is booted through an overlay', async () => {
  const more = { prepare: golden('default'), settings: { lacking: ['cdi.kubevirt.io'] } };
  expect(
    (await workerOf({ migr_image_map: { linux: 'golden' }, volume_mode: 'Block' }, more)).volumes[0].ephemeral
      .persistentVolumeClaim.claimName,
  ).toBe('golden');
});

test("a worker from a Harvester image gets a claim of the image's class, no smaller than the image", async () => {
  const { sim } = await workerOf({ migr_image_map: { linux: 'other/noble' } }, { prepare: golden('other') });
  expect(sim.createdOf('PersistentVolumeClaim')[1]).toMatchObject({
    metadata: { annotations: { 'harvesterhci.io/imageId': 'other/image-x' } },
    spec: { resources: { requests: { storage: '20480Mi' } } },
  });
});

test('a Windows guest gets the Windows worker, and one that does not start is explained and deleted', async () => {
  const more = {
    vm: { os: { family: 'windows' } },
    connection: { operation_timeout_seconds: 1 },
    morphers: [{ contractVersion: 1, family: 'windows' }],
  };
  const { sim, replica } = await importing({ migr_image_map: { windows: 'registry.example/windows' } }, more);
  await replica.sync();
  const synced = sim.inventory();
  sim.fails = (what) => what === 'schedule';
  await failsWith(replica.deploy(), 'TIMEOUT', 'Insufficient memory');
  expect([
    sim.createdOf('VirtualMachineInstance')[1].spec.volumes[0].containerDisk.image,
    sim.inventory(),
  ]).toEqual(['registry.example/windows', synced]);
  expect(atob(sim.createdOf('Secret')[1].data.userdata)).toMatch(/^#ps1/);
});

test('a forwarded port carries data both ways, and ends with its forward', async () => {
  const sim = await startCluster({ tls: selfSigned() });
  const asked = servePorts(sim.server);
  const port = await echoThrough(sim.connection);
  expect(asked).toEqual([
    [
      '/apis/subresources.kubevirt.io/v1/namespaces/default/virtualmachineinstances/worker/portforward/22/tcp',
      `Bearer ${sim.token}`,
    ],
  ]);
  await expect(once(connect(port, '127.0.0.1'), 'connect')).rejects.toThrow('ECONNREFUSED');
});

test.each([
  [{}, true],
  [{ migr_worker_access: 'direct' }, false],
  [{ migr_network: 'lan' }, false],
  [{ migr_network: 'lan', migr_worker_access: 'port_forward' }, true],
])('with %j, a worker is reached through the API server: %s', async (options, isForwarded) => {
  const sim = await startCluster();
  sim.server.on('upgrade', (_, socket) => socket.end('HTTP/1.1 403 Forbidden\r\n\r\n'));
  const target = kubevirtTarget({ connection: sim.connection, options });
  // The simulator is no SSH server, so a direct try fails too.
  const worker = { id: 'worker', host: '127.0.0.1', sshPort: sim.server.address().port };
  const failure = await target.workers
    .connect(worker, { username: 'drover', password: 'x', hostKeys: [] }, standaloneContext(target))
    .catch((error) => error);
  expect([failure.code, /did not forward to worker: .*403/.test(failure.message)]).toEqual([
    'CONNECTION_FAILED',
    isForwarded,
  ]);
});
