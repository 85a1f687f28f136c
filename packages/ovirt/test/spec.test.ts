import { readdirSync, readFileSync } from 'node:fs';
import { listChoices, vmSchema } from '@drover/core';
import { parseXml } from '@drover/core/xml';
import { describe, expect, onTestFinished, test } from 'vitest';
import { GiB, sharedData } from '../../../test/support/files.js';
import { plain } from '../../../test/support/replicas.js';
import { listen } from '../../../test/support/servers.js';
import { Engine } from '../src/api/engine.js';
import { idOf } from '../src/api/xml.js';
import { snapshotDisks } from '../src/resources/snapshots.js';
import { exporting, importing, sourceOn, targetOn } from './support/engine.js';
import { reporting } from './support/simulator/machines.js';
import { routes } from './support/simulator/simulator.js';

const folder = sharedData('specs/ovirt/recorded');
const recordings = folder ? readdirSync(folder) : [];
const api = '/ovirt-engine/api';

function repliesOf(recording) {
  const index = JSON.parse(readFileSync(`${folder}/${recording}/index.json`, 'utf8'));
  return index.map(({ path, file, status }) => ({
    path: path.slice(api.length),
    status: Number(status),
    text: readFileSync(`${folder}/${recording}/${file}`, 'utf8'),
  }));
}

/** Serves a recording. The engine follows links by putting those very replies inside, and so does this. */
async function replay(recording) {
  const replies = repliesOf(recording);
  const textAt = (path) => replies.find((each) => each.path === path)?.text.replace(/<\?xml.*?\?>/, '');
  const diskOf = (id) =>
    new RegExp(`<disk href="[^"]*" id="${id}">.*?</disk>`, 's').exec(
      replies
        .filter(({ path }) => path === '/disks')
        .map(({ text }) => text)
        .join(''),
    )[0];
  const follow = (text) =>
    text.replace(/<vm href="[^"]*" id="([^"]*)">/g, (tag, id) => {
      const attachments = textAt(`/vms/${id}/diskattachments`)?.replace(
        /<disk href="[^"]*" id="([^"]*)"\/>/g,
        (_, disk) => diskOf(disk),
      );
      return tag + (attachments ?? '') + (textAt(`/vms/${id}/nics`) ?? '');
    });
  const { url, close } = await listen((request, response) => {
    const { pathname } = new URL(request.url, url);
    if (!pathname.startsWith(api)) return response.end('{"access_token":"token"}');
    const text = textAt(pathname.slice(api.length));
    return response
      .writeHead(text ? 200 : 404, { 'content-type': 'application/xml' })
      .end(request.url.includes('follow=') ? follow(text) : text);
  });
  onTestFinished(close);
  return { replies, connection: { url, username: 'u', password: 'p' } };
}

async function vmsOf(recorded) {
  const vms = [];
  for await (const vm of sourceOn(recorded).listVms()) vms.push(vmSchema.parse(vm));
  return vms;
}

/** Each parent and child, as `disk.alias`. */
const pairsIn = (element) =>
  element.children.flatMap((child) => [`${element.name}.${child.name}`, ...pairsIn(child)]);

/** What the recordings, which are inventories of 4.2 and 4.3, cannot have. */
const unrecorded = new RegExp(
  `^(${[
    '(api|product_info|fault|action|backups?|checkpoints?|image_transfers?|jobs?|events?|mac_pool|operating_systems?)\\..*',
    '(system_option(_value)?|values|payloads?|files?)\\..*',
    'vm\\.(nics|disk_attachments|snapshots|payloads|virtio_scsi|tpm_enabled|custom_cpu_model|stop_reason)|virtio_scsi\\.enabled',
    'snapshot\\.disk_attachments|disk\\.(backup_mode|initial_size)|cluster\\.bios_type',
  ].join('|')})$`,
);

describe.skipIf(!folder)('recorded replies', () => {
  test.each(recordings)('of %s are all read, and give whole machines', async (recording) => {
    const recorded = await replay(recording);
    const engine = new Engine({ ...recorded.connection, url: recorded.connection.url + api });
    for (const { path } of recorded.replies) expect((await engine.get(path, {})).name).toMatch(/^[a-z_]+$/);
    const listed = await engine.list('/vms', {});
    const vms = await vmsOf(recorded);
    expect(vms.map(({ id }) => id)).toEqual(listed.map((vm) => idOf(vm)));
    for (const vm of vms) {
      expect([
        vm.concerns,
        vm.disks.filter(({ sizeBytes, backend, bus }) => !sizeBytes || !backend || bus === 'unknown'),
      ]).toEqual([[], []]);
      for (const nic of vm.nics) expect(nic.mac).toBeDefined();
    }
  });

  test('give what the engine showed', async () => {
    const recorded = await replay('ovirt_sdk_refresh_recording');
    const vm = (await vmsOf(recorded)).find(({ name }) => name === 'vm_on');
    expect(vm).toMatchObject({
      ...{
        cpuCount: 2,
        memoryBytes: 2 * GiB,
        firmware: 'bios',
        powerState: 'running',
        os: { family: 'linux', name: 'CentOS Linux 7' },
      },
      disks: [{ sizeBytes: 8 * GiB, bus: 'virtio', boot: true, backend: 'data_spider_1' }],
      nics: [
        {
          network: 'ovirtmgmt',
          mac: '00:1a:4a:16:01:05',
          guestName: 'eth0',
          addresses: [{ address: '10.46.8.199' }, { address: '2620:52:0:2e08:21a:4aff:fe16:105' }],
        },
      ],
    });
    const engine = new Engine({ ...recorded.connection, url: recorded.connection.url + api });
    const disks = await snapshotDisks(engine, vm.id, '395ead74-54f9-4f16-88bb-21a7a1e4924e', {});
    expect(disks.map((disk) => [idOf(disk), disk.text('image_id')])).toEqual([
      [vm.disks[0].id, '32b2f0c8-0992-4500-8e3c-c78ffad01ef2'],
    ]);
  });

  test('have every element that the provider sends and the simulator answers with, and every route is used', async () => {
    const known = new Set(
      recordings.flatMap(repliesOf).flatMap(({ text }) => pairsIn(parseXml(Buffer.from(text), 'it'))),
    );
    const warm = await exporting({ preserve_cluster_cpu_model: true });
    warm.vm._nics[0].reported_devices = reporting('eth0', '192.0.2.1');
    await warm.replica.sync();
    await warm.replica.cutover(plain);
    const old = await exporting(
      { replica_export_mechanism: 'snapshot' },
      { settings: { fails: (what) => what === 'remove snapshot' } },
    );
    await old.replica.sync();
    const vm = { tpm: true, firmware: 'uefi', description: 'web', cpuModel: { name: 'EPYC', flags: [] } };
    const direct = await importing(
      { storage_domain: 'san' },
      { vm, prepare: (sim) => sim.addDomain('san', 'iscsi') },
    );
    await direct.migrate();
    await direct.replica.remove();
    await listChoices(targetOn(direct.sim));
    const options = {
      disk_transfer_method: 'worker',
      migr_minion_storage_domain: 'nfs',
      delete_protected: true,
    };
    const indirect = await importing(options, {
      settings: { fails: (what) => what === 'start' && indirect.sim.created.length > 1 },
    });
    await expect(indirect.replica.cutover(plain)).rejects.toThrow('Not enough memory');

    await indirect.target.markVolume({ id: [...indirect.sim.disks.keys()][0], details: {} }, 'mark', {});

    const calls = [warm, old, direct, indirect].flatMap(({ sim }) => sim.calls);
    const replies = calls
      .filter(({ reply }) => /xml/.test(reply.headers?.['content-type']))
      .map(({ reply }) => parseXml(Buffer.from(reply.body), 'it'));
    const used = new Set([...replies, ...calls.flatMap(({ body }) => body ?? [])].flatMap(pairsIn));
    expect([...used].filter((pair) => !known.has(pair) && !unrecorded.test(pair))).toEqual([]);
    expect(
      routes.map(({ route }) => route).filter((route) => !calls.some((call) => call.route === route)),
    ).toEqual([]);
  });
});
