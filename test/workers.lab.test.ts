import { existsSync, readdirSync } from 'node:fs';
import { createReplica, createWorkerPool, fileStore } from '@drover/core';
import { ovaSource } from '@drover/ova';
import { qemuTarget } from '@drover/qemu';
import { expect, onTestFinished, test, vi } from 'vitest';
import { overwrite } from '../packages/transport/test/support/hosts.js';
import { debianGuest, serverGuest, workerImage } from '../tools/guest/guest.js';
import { drover, run, startDrover } from './support/command.js';
import { GiB, KiB, noise, scratch } from './support/files.js';
import { guestReport, stopWhenDone } from './support/machines.js';

const workerFolder = ({ id, details }) => `${details.parent}/drover-worker-${id}`;

test.each(['SSH', 'HTTPS'])(
  'the Debian guest is copied over %s and adapted through real workers, and boots',
  async (mechanism) => {
    const [at, guest] = [scratch(), debianGuest()];
    const options = [`worker_image=${workerImage()}`, `data_transfer_mechanism=${mechanism}`].flatMap(
      (option) => ['--target-option', option],
    );
    const args = ['migrate', guest.ova, at('out'), '--start', '--json', ...options];
    onTestFinished(() => drover('cleanup', guest.ova, at('out')));
    const killed = startDrover(args);
    await vi.waitFor(() => expect(killed.output.stderr).toMatch(/Copying .*\/s/), {
      timeout: 10 * 60_000,
      interval: 500,
    });
    killed.child.kill('SIGKILL');
    await killed.done;
    const [{ temporaryResources }] = (await drover('status', at('out'), '--json')).json;
    const orphan = workerFolder(temporaryResources.find(({ kind }) => kind === 'worker'));
    expect(readdirSync(orphan).sort()).toEqual(['pid', 'qmp']);

    const { json, status, stderr } = await drover(...args);
    console.log(stderr);
    expect({ status, json }).toMatchObject({ status: 0, json: [{ morph: { warnings: [] } }] });
    stopWhenDone(at('out/debian'));
    expect(stderr).not.toContain('plain SSH');
    expect(existsSync(orphan)).toBe(false);
    expect(readdirSync(at('out/.drover/disks'))).toEqual([]);
    expect((await guestReport(at('out/debian'))).lines).toEqual(
      expect.arrayContaining(['address ens192 192.0.2.10/24', 'vmtoolsd absent', 'end']),
    );
  },
  40 * 60_000,
);

test(
  'T17: a pooled worker that has LVM serves several syncs of a disk with LVM, and leaves it identical',
  async () => {
    const at = scratch();
    run('cp', '--sparse=always', serverGuest(), at('server.raw'));
    const [store, events] = [fileStore(at('state')), []];
    const target = qemuTarget({ connection: { path: at('out') }, options: { worker_image: workerImage() } });
    const pool = createWorkerPool({ provider: target, store, maxWorkers: 1 });
    onTestFinished(() => pool.drain());
    const source = ovaSource({ connection: { path: at('server.raw') } });
    const replica = createReplica({
      source,
      target,
      store,
      vm: 'server',
      targetWorkers: pool,
      onEvent: (event) => events.push(event),
    });
    await replica.sync();
    for (const seed of [1, 2, 3]) {
      overwrite(at('server.raw'), noise(seed, 64 * KiB), seed * (GiB / 2));
      expect((await replica.sync()).disks).toMatchObject([{ bytesWritten: 64 * KiB }]);
    }
    expect((await replica.verify()).identical).toBe(true);
    expect(events.filter(({ message }) => message === 'Starting a worker.')).toHaveLength(1);
    expect(
      events.filter(({ severity, message }) => severity === 'warning' && /worker|SSH|onnect/.test(message)),
    ).toEqual([]);
    expect(await pool.status()).toEqual({ idle: 1, busy: 0 });

    const [{ volume }] = (await replica.status()).volumes;
    for (const layer of readdirSync(volume.id).filter((name) => name.endsWith('.qcow2')))
      expect(run('qemu-img', 'check', `${volume.id}/${layer}`)).toContain('No errors');
    const { vm } = await replica.deploy({ morph: false, start: false });
    expect(run('qemu-img', 'compare', '-F', 'raw', vm.details.disks[0].path, at('server.raw'))).toContain(
      'identical',
    );
  },
  40 * 60_000,
);
