import { readdirSync, writeFileSync } from 'node:fs';
import { createReplica, fileStore } from '@drover/core';
import { closing, standaloneContext } from '@drover/core/toolkit';
import { qemuSource, qemuTarget } from '@drover/qemu';
import { describe, expect, test, vi } from 'vitest';
import { drover, run, startDrover } from '../../../test/support/command.js';
import { contentOf, expectSame, failsWith, readImage, sampleDisk } from '../../../test/support/disks.js';
import { KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { serialLog } from '../../../test/support/machines.js';
import { bareQemu, mac, useLibvirt } from './support/hypervisors.js';
import { killWithGuard } from './support/kill.js';

/** A boot sector that enables the ACPI power button, prints R, and turns the machine off when the button is pressed. */
const obedient = Buffer.from('fbba0206b80001efbaf803b052eeba0006f4edf6c40174f9ba0406b80020eff4', 'hex');
const plain = { morph: false, start: false };
const libvirt = useLibvirt();

describe.each([
  ['QMP', bareQemu],
  ['libvirt', libvirt],
])('through %s', (kind, boot) => {
  /** A running machine with two disks. `models` is what they hold, and `write` changes both as the guest would. */
  async function setUp({
    formats = ['qcow2', 'qcow2'],
    options = {},
    code = obedient,
    target = {},
    cdrom = false,
  } = {}) {
    const [at, scratchAt] = [scratch(), scratch()];
    run('chmod', '755', scratchAt());
    const models = [sampleDisk(16 * MiB), noise(2, 8 * MiB)];
    models[0].fill(0, 0, 510).fill(code, 0, code.length).writeUInt16LE(0xaa55, 510);
    const disks = formats.map((format, index) => {
      writeFileSync(at('content'), models[index]);
      run('qemu-img', 'convert', '-f', 'raw', '-O', format, at('content'), at(`disk${index}`));
      return { path: at(`disk${index}`), format };
    });
    const machine = await boot(at, disks, { cdrom });
    const documents = {
      connection: machine.connection,
      options: { scratch_folder: scratchAt(), ...options },
    };
    writeFileSync(at('source.json'), JSON.stringify({ provider: 'qemu', ...documents }));
    const [source, warnings] = [qemuSource(documents), []];
    const replica = createReplica({
      source,
      target: { ...qemuTarget({ connection: { path: at('out') } }), ...target },
      vm: 'web',
      store: fileStore(at('state')),
      retry: { attempts: 1 },
      onEvent: ({ severity, message }) => severity === 'warning' && warnings.push(message),
    });
    let deployments = 0;
    return {
      ...{ at, scratchAt, machine, source, replica, models, warnings },
      async write(index, offset, length, value) {
        const command = value === 0 ? 'write -z -u' : `write -P ${value}`;
        await machine.monitor(
          `qemu-io -d ${machine.device(`vd${'ab'[index]}`)} "${command} ${offset} ${length}"`,
        );
        models[index].fill(value, offset, offset + length);
      },
      async expectCopied(deployment?) {
        const { vm } = deployment ?? (await replica.deploy({ ...plain, name: `copy${++deployments}` }));
        for (const [index, model] of models.entries())
          expectSame(await readImage(vm.details.disks[index].path), model);
      },
      async leftovers() {
        const nodes = await machine.query('query-named-block-nodes');
        const bitmaps = nodes.flatMap((node) => node['dirty-bitmaps'] ?? []);
        return {
          files: readdirSync(scratchAt()),
          jobs: await machine.query('query-jobs'),
          nodes: nodes.length,
          bitmaps: bitmaps.length,
        };
      },
    };
  }
  const clean = (bitmaps) => ({ files: [], jobs: [], nodes: 4, bitmaps });
  const tracked = ({ disks }) => disks.map((disk) => disk.tracked);

  test('the machine is described', async () => {
    const { at, replica } = await setUp();
    expect((await drover('inspect', at('source.json'), '--json')).json).toMatchObject([
      {
        ...{ name: 'web', cpuCount: 1, memoryBytes: 32 * MiB, firmware: 'bios', powerState: 'running' },
        disks: [
          { id: 'vda', sizeBytes: 16 * MiB, bus: 'virtio', sectorBytes: 512, serial: 'serial0', boot: true },
          { id: 'vdb', sizeBytes: 8 * MiB },
        ],
        nics: [{ mac, model: 'virtio', connected: true }],
      },
    ]);
    const limit = expect.objectContaining({ severity: 'info', code: 'scratch-can-fail-guest' });
    expect(await replica.check({ deploy: false })).toEqual({
      ok: true,
      concerns: kind === 'QMP' ? [] : [limit],
    });
  });

  test('a snapshot stays as it was while the guest writes, and leaves nothing', async () => {
    const { source, models, write, leftovers } = await setUp();
    const before = models.map((model) => Buffer.from(model));
    await closing(standaloneContext(source), async (context) => {
      const snapshot = await source.createSnapshot({ vm: await source.getVm('web') }, context);
      expect(snapshot.consistency).toBe('crash');
      await write(0, 64 * KiB, 12 * MiB, 7);
      await write(1, 0, 4 * MiB, 0);
      const from = await source.connect(snapshot, context);
      for (const [index, id] of ['vda', 'vdb'].entries())
        expectSame(await closing(await from.openReader(id), contentOf), before[index]);
      await from.confirm();
    });
    expect(await leftovers()).toEqual(clean(0));
  });

  test('many snapshots in a row never hang the machine', async () => {
    const { source, leftovers } = await setUp();
    const vm = await source.getVm('web');
    for (let round = 0; round < (kind === 'QMP' ? 60 : 5); round++) {
      await closing(standaloneContext(source), async (context) => {
        const from = await source.connect(await source.createSnapshot({ vm }, context), context);
        await (await from.openReader('vda')).close();
      });
    }
    expect(await leftovers()).toEqual(clean(0));
  });

  test('later syncs read only what changed, also after a verify and a restart, and removal clears the bitmaps', async () => {
    const { machine, replica, write, expectCopied, leftovers, warnings } = await setUp();
    expect(tracked(await replica.sync())).toEqual([false, false]);
    await write(0, 9 * MiB, 512, 1);
    await write(1, MiB, MiB, 0);
    expect((await replica.sync()).disks).toMatchObject([
      { tracked: true, bytesRead: 64 * KiB, bytesWritten: 64 * KiB },
      { tracked: true, bytesWritten: 0, bytesZeroed: MiB },
    ]);
    await write(1, 0, 512, 2);
    await machine.stop();
    await machine.start();
    expect((await replica.sync()).disks).toMatchObject([
      { tracked: true, bytesRead: 0 },
      { tracked: true, bytesRead: 64 * KiB },
    ]);
    await write(0, 10 * MiB, 512, 3);
    expect((await replica.verify()).identical).toBe(false);
    expect((await replica.sync()).disks[0]).toMatchObject({ tracked: true, bytesWritten: 64 * KiB });
    expect(warnings).toEqual([]);
    await expectCopied();
    expect((await replica.verify()).identical).toBe(true);
    expect(await leftovers()).toEqual(clean(2));
    await replica.remove();
    expect(await leftovers()).toEqual(clean(0));
  });

  test('T4: a bitmap that was lost costs a full comparison, which also zeroes', async () => {
    const { at, machine, replica, write, expectCopied, warnings, leftovers } = await setUp();
    await replica.sync();
    await write(1, 0, 2 * MiB, 0);
    await machine.stop();
    const [{ name }] = JSON.parse(run('qemu-img', 'info', '--output=json', at('disk1')))['format-specific']
      .data.bitmaps;
    run('qemu-img', 'bitmap', '--remove', at('disk1'), name);
    await machine.start();
    expect((await replica.sync()).disks[1]).toMatchObject({ tracked: false, bytesZeroed: 2 * MiB });
    expect(new Set(warnings)).toEqual(new Set([expect.stringContaining('tracking was reset')]));
    await expectCopied();
    expect(tracked(await replica.sync())).toEqual([true, true]);
    expect(await leftovers()).toEqual(clean(2));
  });

  test('T5: going back to an older snapshot, which marks no bitmap, is noticed', async () => {
    const { at, machine, replica, models, write, expectCopied, warnings } = await setUp();
    const offline = async (...args) => {
      await machine.stop();
      run('qemu-img', 'snapshot', ...args, at('disk1'));
      await machine.start();
    };
    await offline('-c', 'old');
    await write(1, 0, MiB, 5);
    await replica.sync();
    expect(warnings).toEqual([expect.stringMatching(/vdb.*internal snapshots/)]);
    await offline('-a', 'old');
    await offline('-d', 'old');
    models[1] = noise(2, 8 * MiB);
    expect(tracked(await replica.sync())).toEqual([true, false]);
    await expectCopied();
  });

  test('a raw disk beside a qcow2 is kept identical', async () => {
    const { replica, write, expectCopied } = await setUp({ formats: ['qcow2', 'raw'] });
    await replica.sync();
    await write(1, MiB, 4 * KiB, 3);
    expect((await replica.sync()).disks[1]).toMatchObject({
      tracked: kind === 'QMP',
      bytesWritten: 64 * KiB,
    });
    await expectCopied();
  });

  if (kind === 'libvirt') {
    test('a domain whose CD-ROM makes libvirt refuse checkpoints is still kept identical', async () => {
      const { replica, write, expectCopied, leftovers } = await setUp({ cdrom: true });
      await replica.sync();
      await write(1, MiB, 512, 3);
      expect((await replica.sync()).disks).toMatchObject([{ bytesWritten: 0 }, { bytesWritten: 64 * KiB }]);
      await expectCopied();
      await replica.remove();
      expect(await leftovers()).toEqual(clean(0));
    });
  }

  test('a sync that is killed is cleaned up by the next, and a replica is removed with its machine off', async () => {
    const { at, scratchAt, machine, write, leftovers } = await setUp();
    const endpoints = [at('source.json'), at('out'), '--json'];
    await drover('sync', ...endpoints);
    await write(1, 0, 8 * MiB, 4);
    const killed = startDrover(['sync', ...endpoints, '--bandwidth', '1M']);
    await vi.waitFor(() => expect(killed.output.stderr).toContain('Copying vdb'), 60_000);
    await killWithGuard(killed, scratchAt());
    expect((await leftovers()).nodes).toBeGreaterThan(4);
    await write(0, MiB, MiB, 6);
    expect(tracked((await drover('sync', ...endpoints)).json[0])).toEqual([true, true]);
    expect((await drover('verify', ...endpoints)).json).toMatchObject([{ identical: true }]);
    expect(await leftovers()).toEqual(clean(2));
    await machine.stop();
    expect(run('qemu-img', 'info', at('disk0'))).toContain('name: drover-');
    expect(await drover('remove', ...endpoints)).toMatchObject({ status: 0 });
    for (const disk of ['disk0', 'disk1'])
      expect(run('qemu-img', 'info', at(disk))).not.toContain('name: drover-');
  });

  test('a cutover shuts the guest down, and reads only the last changes', async () => {
    const { at, source, replica, write, expectCopied } = await setUp();
    await serialLog(at(), /R/);
    await replica.sync();
    await write(1, MiB, 512, 9);
    const { copied, deployment } = await replica.run(replica.verbs.cutover, { input: { request: plain } });
    expect(copied).toMatchObject([
      { tracked: true, bytesRead: 0 },
      { tracked: true, bytesRead: 64 * KiB },
    ]);
    expect(deployment).toMatchObject({ pointInTime: false, downtimeMs: expect.any(Number) });
    await expectCopied(deployment);
    expect((await source.getVm('web')).powerState).toBe('stopped');
    expect((await replica.verify()).identical).toBe(true);
  });

  test('a cutover that fails boots the source again, and tracking goes on', async () => {
    const createVm = () => Promise.reject(new Error('No room.'));
    const { at, source, replica, write, leftovers } = await setUp({ target: { createVm } });
    await serialLog(at(), /R/);
    await replica.sync();
    await write(0, 2 * MiB, 512, 8);
    await expect(replica.cutover(plain)).rejects.toThrow('No room.');
    await serialLog(at(), /RR/);
    expect((await source.getVm('web')).powerState).toBe('running');
    await write(1, 0, 512, 9);
    expect((await replica.sync()).disks).toMatchObject([
      { tracked: true, bytesWritten: 0 },
      { tracked: true, bytesWritten: 64 * KiB },
    ]);
    expect((await replica.verify()).identical).toBe(true);
    expect(await leftovers()).toEqual(clean(2));
  });

  test('a guest that will not shut down is left running, and a freeze that is required is not skipped', async () => {
    const { at, machine, source, replica } = await setUp({
      code: Buffer.from('f4ebfd', 'hex'),
      options: { shutdown_timeout_seconds: 1 },
    });
    await failsWith(replica.cutover(plain), 'TIMEOUT', 'did not shut down');
    expect((await source.getVm('web')).powerState).toBe('running');
    const strict = qemuSource({
      connection: machine.connection,
      options: { quiesce: 'required', scratch_folder: at() },
    });
    expect(await strict.check(await strict.getVm('web'))).toMatchObject([
      ...(kind === 'QMP' ? [] : [{ severity: 'info' }]),
      { severity: 'error', code: 'no-guest-agent' },
    ]);
  });

  test('with force_power_off, such a guest loses its power, is copied whole and can be started again', async () => {
    const { source, replica, write, warnings, expectCopied } = await setUp({
      code: Buffer.from('f4ebfd', 'hex'),
      options: { shutdown_timeout_seconds: 1, force_power_off: true },
    });
    await write(1, MiB, 512, 9);
    await expectCopied(await replica.cutover(plain));
    const { id, powerState } = await source.getVm('web');
    expect([powerState, warnings]).toEqual(['stopped', [expect.stringContaining('its power is cut')]]);
    await source.power.start(id, {});
    expect((await source.getVm('web')).powerState).toBe('running');
  });

  test('a second snapshot is refused and leaves the first whole, and one that is lost is not trusted', async () => {
    const { machine, source, replica } = await setUp();
    await closing(standaloneContext(source), async (context) => {
      const from = await source.connect(
        await source.createSnapshot({ vm: await source.getVm('web') }, context),
        context,
      );
      await expect(replica.sync()).rejects.toThrow('under way');
      await closing(await from.openReader('vdb'), contentOf);
      await from.confirm();
      await machine.stop();
      await machine.start();
      await failsWith(from.confirm(), 'SOURCE_CHANGED');
    });
  });
});
