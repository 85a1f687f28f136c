import { closeSync, openSync, writeSync } from 'node:fs';
import {
  AccountSASPermissions,
  BlobServiceClient,
  generateAccountSASQueryParameters,
  PageBlobClient,
  StorageSharedKeyCredential,
} from '@azure/storage-blob';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { encodeFixedFooter } from '@drover/formats';
import { ovaSource } from '@drover/ova';
import { MemoryDisk, transportSuite } from '@drover/testkit';
import { expect, test } from 'vitest';
import { run } from '../../../test/support/command.js';
import { conforms } from '../../../test/support/conformance.js';
import { sampleDisk } from '../../../test/support/disks.js';
import { KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { plain, replicaBetween, replicaIntoMemory } from '../../../test/support/replicas.js';
import { debianGuest } from '../../../tools/guest/guest.js';
import { inBlobs, sourceOn, startCloud, targetOn } from './support/cloud.js';
import { Simulator } from './support/simulator/simulator.js';

const url = process.env.AZURITE_URL;
const key = new StorageSharedKeyCredential('lab', process.env.AZURITE_KEY);
const service = new BlobServiceClient(url, key);
const inAzurite = (storage_container_name) => ({
  ...inBlobs,
  storage_account_name: 'lab',
  storage_container_name,
});

/** The simulated Resource Manager signs just what it is asked to, and Azurite judges that. */
function withAzurite(sim) {
  const _sign = ({
    signedServices: services,
    signedResourceTypes: resourceTypes,
    signedPermission,
    signedExpiry,
  }) => {
    const [permissions, expiresOn] = [AccountSASPermissions.parse(signedPermission), new Date(signedExpiry)];
    return `${generateAccountSASQueryParameters({ services, resourceTypes, permissions, expiresOn }, key)}`;
  };
  sim.addAccount('lab', { properties: { primaryEndpoints: { blob: url } }, _sign });
  return sim;
}

async function blobsIn(container) {
  const found = [];
  for await (const { name, snapshot } of service
    .getContainerClient(container)
    .listBlobsFlat({ includeSnapshots: true }))
    found.push(snapshot ? `${name} at ${snapshot}` : name);
  return found.sort();
}

test('qemu-img finds each deployed VHD identical to a real guest, after a full and an incremental sync', async () => {
  const [at, sim] = [scratch(), withAzurite(await startCloud())];
  const path = at('web.raw');
  run('cp', '--sparse=always', debianGuest().raw, path);
  const source = ovaSource({ connection: { path } });
  const target = targetOn(sim, inAzurite('guests'), { poll_interval_seconds: 0.2 });
  const { replica } = replicaBetween(source, target);
  const compare = async (name, raw, request = {}) => {
    const [blob] = (await replica.deploy({ ...plain, name, ...request })).vm.details.disks;
    await new PageBlobClient(blob, key).downloadToFile(at('whole.vhd'));
    return run('qemu-img', 'compare', '-f', 'raw', '-F', 'vpc', raw, at('whole.vhd')).trim();
  };
  const { restorePoint } = await replica.sync();
  const file = openSync(path, 'r+');
  writeSync(file, noise(1, 100 * KiB), 0, 100 * KiB, 3000 * MiB + 7);
  writeSync(file, Buffer.alloc(MiB), 0, MiB, MiB);
  closeSync(file);
  const { disks } = await replica.sync();
  expect(disks[0].bytesSent).toBeLessThan(MiB);
  expect(disks[0].bytesZeroed).toBeGreaterThan(0);
  expect((await replica.verify()).identical).toBe(true);
  expect(await compare('new', path)).toBe('Images are identical.');
  expect(await compare('old', debianGuest().raw, { restorePoint: restorePoint.id })).toBe(
    'Images are identical.',
  );
  await replica.remove();
  expect((await blobsIn('guests')).map((name) => name.slice(0, 9))).toEqual(['new-disk0', 'old-disk0']);
});

test("a blob's stamp changes with a write and not with snapshots, and its fork grows", async () => {
  const target = targetOn(withAzurite(await startCloud()), inAzurite('stamps'));
  await closing(standaloneContext(target), async (context) => {
    const volume = await target.createVolume({ disk: { sizeBytes: MiB } }, context);
    const stampNow = async () => (await target.stampOf(volume, context)).stamp;
    const empty = await stampNow();
    const content = noise(1, 512);
    await new PageBlobClient(volume.id, key).uploadPages(content, 0, 512);
    const written = await stampNow();
    // It takes a snapshot, and deletes that again.
    const fork = await target.forkVolume({ disk: { sizeBytes: 21 * MiB }, volume }, context);
    expect([written === empty, await stampNow()]).toEqual([false, written]);
    const bytes = await new PageBlobClient(fork.id, key).downloadToBuffer();
    expect(bytes.subarray(0, -512).equals(Buffer.concat([content], 21 * MiB))).toBe(true);
    expect(bytes.subarray(-512).readBigUInt64BE(48)).toBe(BigInt(21 * MiB));
  });
});

// Azurite answers a diff wrongly, so only a first sync is shown here.
test("an unmanaged disk is read from a snapshot, and its owner's snapshot is spared", async () => {
  const sim = withAzurite(await startCloud());
  const content = sampleDisk(20 * MiB);
  const blob = (await service.createContainer('vhds')).containerClient.getPageBlobClient('web é.vhd');
  await blob.create(content.length + 512);
  for (let at = 0; at < content.length; at += 4 * MiB)
    await blob.uploadPages(content.subarray(at, at + 4 * MiB), at, 4 * MiB);
  await blob.uploadPages(encodeFixedFooter(content.length), content.length, 512);
  await blob.createSnapshot();
  const before = await blobsIn('vhds');
  sim.addGuest('web', [content], { isUnmanaged: true }).properties.storageProfile.osDisk.vhd.uri = blob.url;
  const { replica, expectReplicated } = replicaIntoMemory(sourceOn(sim), () => [MemoryDisk.from(content)]);
  await replica.sync();
  await expectReplicated();
  expect(await blobsIn('vhds')).toHaveLength(3);
  await replica.remove();
  expect(await blobsIn('vhds')).toEqual(before);
});

conforms(
  'a page blob',
  transportSuite(async (content) => {
    const sim = withAzurite(await Simulator.start());
    const target = targetOn(sim, inAzurite('pages'));
    const context = standaloneContext(target);
    const volume = await target.createVolume({ disk: { sizeBytes: content.length } }, context);
    const blob = new PageBlobClient(volume.id, key);
    await blob.uploadPages(content, 0, content.length);
    return {
      transport: await target.connect([volume], context),
      disk: volume.id,
      missingDisk: `${volume.id}2`,
      content: () => blob.downloadToBuffer(0, volume.sizeBytes),
      close: () => closing(sim, () => context.close()),
    };
  }),
);
