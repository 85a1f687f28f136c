import { spawn } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { listReplicas } from '@drover/core';
import { retry } from '@drover/core/toolkit';
import { expect, onTestFinished, test } from 'vitest';
import { drover, startDrover } from './support/command.js';
import { eventually, usePostgres, useRedis, whileDown } from './support/databases.js';
import { expectSame, readImage } from './support/disks.js';
import { KiB, noise, repository, utf16 } from './support/files.js';
import { fleet, kill, machine, refOf } from './support/fleet.js';
import { inLab } from './support/rotation.js';

const servers = { redis: useRedis(), postgres: usePostgres() };
const { redis, postgres } = servers;
const diskOf = (at, name) => readImage(at('target', name, 'disk0.qcow2'));

/** As a service would, since a server may be away. */
const patiently = (call) =>
  retry(call, { attempts: 20, delayMs: 200, mayRepeat: ({ code }) => code === 'STORE_UNAVAILABLE' });

test(
  'three workers keep 200 replicas in sync while they are killed and both servers crash',
  inLab,
  async () => {
    const names = Array.from({ length: 200 }, (_, index) => `vm${index}`);
    const disks = Object.fromEntries(names.map((name, index) => [name, noise(index + 1, 512 * KiB)]));
    const { at, name: schema, queue, store, write, startWorker } = fleet(servers, disks);
    const start = () => startWorker('--lease', '6s', '--limit', 'kvm=10');
    const workers = await Promise.all([start(), start(), start()]);
    const logs = workers.map(({ output }) => output);
    const succeeded = () =>
      logs.reduce((sum, { stderr }) => sum + stderr.split(' succeeded\n').length - 1, 0);
    let [kills, leasesAtKills] = [0, 0];

    async function killOne() {
      const index = kills++ % 3;
      const { pid } = workers[index].child;
      await kill(workers[index]);
      leasesAtKills += Number(
        postgres.ask(`select count(*) from ${schema}.leases where holder->>'pid' = '${pid}'`),
      );
      workers[index] = await start();
      logs.push(workers[index].output);
    }
    const crash = (server, downMs) => () => whileDown(server, () => sleep(downMs));

    /** Each mishap strikes once some more of the jobs have succeeded. */
    async function round(label, requestOf, mishaps) {
      const before = succeeded();
      const running = Promise.all(
        names.map(async (vm) => {
          const job = await patiently(() => queue.add(requestOf(vm), { id: `${label}-${vm}` }));
          return patiently(() => job.wait());
        }),
      );
      const striking = async () => {
        for (const [index, strike] of mishaps.entries()) {
          await eventually(() => expect(succeeded() - before).toBeGreaterThan(25 * index + 5), 300_000);
          await strike();
        }
      };
      return (await Promise.all([running, striking()]))[0];
    }

    const sync = (vm) => ({ verb: 'sync', replica: refOf(vm, { keepRestorePoints: 1 }) });
    await round('first', sync, [killOne, crash(postgres, 500), killOne, crash(redis, 500), killOne]);
    for (const [index, name] of names.entries())
      write(name, noise(1000 + index, 3000), (index * 2477) % (500 * KiB));
    // These outages outlast every lease and every lock.
    const changes = await round('second', sync, [
      killOne,
      crash(redis, 4000),
      killOne,
      crash(postgres, 7000),
      killOne,
    ]);
    const deploy = (vm) => ({
      verb: names.indexOf(vm) % 2 ? 'deploy' : 'cutover',
      replica: refOf(vm),
      machine,
    });
    await round('deploy', deploy, [
      killOne,
      crash(postgres, 500),
      killOne,
      crash(redis, 4000),
      killOne,
      killOne,
    ]);

    for (const { child } of workers) child.kill('SIGTERM');
    expect(await Promise.all(workers.map(({ done }) => done))).toMatchObject(Array(3).fill({ status: 0 }));
    expect(leasesAtKills).toBeGreaterThan(kills / 2);
    expect(Math.max(...changes.map(({ disks: [disk] }) => disk.bytesWritten))).toBeLessThanOrEqual(128 * KiB);
    for (const name of names) expectSame(await diskOf(at, name), disks[name]);

    const replicas = await listReplicas(store);
    expect(
      replicas.map(({ deployments, temporaryResources }) => [deployments.length, temporaryResources]),
    ).toEqual(names.map(() => [1, []]));
    expect((await store.keys()).sort()).toEqual(names.toSorted());
    expect(readdirSync(at('target')).sort()).toEqual(['.drover', ...names].sort());
    const volumes = replicas.flatMap((replica) => replica.volumes.map(({ volume }) => basename(volume.id)));
    const inFolder = readdirSync(at('target/.drover'), { recursive: true }).filter((path) =>
      /^[^/]+\/[^/]+$/.test(path),
    );
    expect(inFolder.sort()).toEqual(volumes.map((id) => `disks/${id}`).sort());
    expect(postgres.ask(`select count(*) from ${schema}.leases`)).toBe('0');
  },
);

test('a worker that is frozen past its lease commits nothing, and what it writes reaches no restore point', async () => {
  const disks = { web: noise(1, 512 * KiB) };
  const { at, name, queue, store, write, startWorker } = fleet(servers, disks);
  const run = async (verb, more) =>
    (await queue.add({ verb, replica: refOf('web', { keepRestorePoints: 5 }), ...more })).wait();
  const versions = [Buffer.from(disks.web)];
  const first = await startWorker();
  await run('sync');
  await kill(first);

  write('web', noise(2, 4 * KiB), 0);
  const settings = {
    folder: at(),
    queue: { url: redis.url, name },
    store: { url: postgres.url, schema: name, leaseExpiryMs: 3000 },
  };
  const frozen = {
    child: spawn(process.execPath, [
      join(repository, 'test/support/freezing-worker.mjs'),
      JSON.stringify(settings),
    ]),
    log: '',
  };
  frozen.child.stdout.on('data', (text) => Object.assign(frozen, { log: frozen.log + text }));
  onTestFinished(() => kill(frozen));
  const syncing = run('sync');
  await eventually(() => expect(frozen.log).toBe('freezing\n'));
  write('web', noise(3, 4 * KiB), 0);
  versions.push(Buffer.from(disks.web));
  await startWorker('--lease', '3s');
  expect(await syncing).toMatchObject({ restorePoint: { id: 2 }, disks: [{ bytesWritten: 64 * KiB }] });

  const stateNow = () =>
    postgres.ask(`select name, md5(content) from ${name}.records where key = 'web' order by name`);
  const before = stateNow();
  frozen.child.kill('SIGCONT');
  await eventually(() =>
    expect(frozen.log).toBe(`freezing\nwrote ${64 * KiB} bytes\nended with LEASE_LOST\n`),
  );
  expect(stateNow()).toBe(before);
  await kill(frozen);

  await run('sync');
  versions.push(disks.web);
  for (const [index, content] of versions.entries()) {
    await run('deploy', { machine: { ...machine, name: `point${index}`, restorePoint: index + 1 } });
    expectSame(await diskOf(at, `point${index}`), content);
  }
  expect(await run('verify')).toMatchObject({ identical: true });
  await run('remove');
  expect([await store.keys(), readdirSync(at('target/.drover/disks'))]).toEqual([[], []]);
});

test('a replica that the command made moves to PostgreSQL, and a worker goes on with it', async () => {
  const disks = { web: noise(1, 512 * KiB) };
  const { at, queue, state, write, startWorker } = fleet(servers, disks);
  const [endpoints, files] = [[at('source'), at('target')], at('target/.drover/state')];
  await drover('sync', ...endpoints);
  const [{ id, vm }] = (await drover('status', at('target'), '--json')).json;
  await whileDown(postgres, async () =>
    expect(await drover('move-state', files, state, '--json')).toMatchObject({
      status: 1,
      json: { error: { code: 'STORE_UNAVAILABLE', retryable: true } },
    }),
  );
  expect(await drover('move-state', files, state, '--json')).toMatchObject({
    status: 0,
    json: { moved: [id] },
  });
  expect(await drover('sync', ...endpoints)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('moved to another store'),
  });

  write('web', noise(2, 512), 0);
  await startWorker();
  const job = await queue.add({ verb: 'sync', replica: { source: 'files', target: 'kvm', vm } });
  expect(await job.wait()).toMatchObject({ restorePoint: { id: 2 }, disks: [{ bytesWritten: 64 * KiB }] });
  expect(await drover('verify', ...endpoints, '--state', state, '--json')).toMatchObject({
    status: 0,
    json: [{ identical: true }],
  });
});

test("a worker's folder gives plans and guests, names what it lacks, and no secret reaches a server", async () => {
  const disks = { web: noise(1, 128 * KiB), db: noise(2, 128 * KiB) };
  const { at, name, queue, state, startWorker } = fleet(servers, disks, {
    'config/plans/wave.YML': utf16(
      'name: wave\r\nsource: ../endpoints/files.yaml\r\ntarget: ../endpoints/kvm.yaml\r\nskipGuestConversion: true\r\ntargetPowerState: "off"\r\nvms: [{ name: db }]\r\n',
    ),
    'config/guests/vault/passphrases/root.txt': 'hunter2\n',
    'config/guests/typo/passphrase': 'hunter2\n',
  });
  const worker = await startWorker('--limit', 'kvm=1', '--limit', 'files=none', '--json');
  const outcome = async (request) =>
    (await queue.add(request)).wait().catch(({ code, message }) => `${code} ${message}`);
  expect(await queue.limits()).toEqual({ kvm: 1 });
  for (const names of [{}, { source: 'files', target: 'kvm' }])
    expect(await outcome({ verb: 'plan', plan: 'wave', ...names })).toMatchObject({ ok: true });
  expectSame(await diskOf(at, 'db'), disks.db);
  const status = await drover('plan', 'status', at('config/plans/wave.YML'), '--state', state, '--json');
  expect(status.json.vms).toMatchObject([{ state: 'succeeded' }]);
  expect(await drover('plan', 'cleanup', at('config/plans/wave.YML'), '--state', state)).toMatchObject({
    status: 0,
  });

  const sync = (more) => outcome({ verb: 'sync', replica: refOf('web', more) });
  expect(await sync({ guest: 'vault' })).toMatchObject({ restorePoint: { id: 1 } });
  expect(await sync({ guest: 'typo' })).toMatch(/^INVALID_INPUT .*passphrase has no effect/);
  expect(await sync({ target: 'kvn' })).toMatch(/^NOT_FOUND .*Did you mean "kvm"/);
  const inRedis = redis
    .ask('keys', `bull:${name}:job-*`)
    .split('\n')
    .map((key) => redis.ask('hgetall', key));
  const inPostgres = postgres.ask(`select encode(content, 'escape') from ${name}.records`);
  expect(inRedis.join()).toContain('"guest":"vault"');
  expect(`${inRedis} ${inPostgres} ${worker.output.stderr}`).not.toContain('hunter2');

  worker.child.kill('SIGTERM');
  expect(await worker.done).toMatchObject({ status: 0, json: { attempts: { succeeded: 3, failed: 2 } } });
});

test('a worker that is stopped mid-copy hands its job on, and one that is stopped with Redis away still exits', async () => {
  const { at, queue, store, startWorker } = fleet(servers, { web: noise(1, 4096 * KiB) });
  const job = await queue.add({ verb: 'sync', replica: refOf('web', { bytesPerSecond: 64 * KiB }) });
  const stopMidCopy = async (around) => {
    const worker = await startWorker('--grace', '1s');
    await eventually(async () =>
      expect((await job.status()).progress.machines).toMatchObject([{ step: 'copy-disks' }]),
    );
    await around(async () => {
      worker.child.kill('SIGTERM');
      expect(await worker.done).toMatchObject({
        status: 0,
        stderr: expect.stringContaining('sync deferred'),
      });
    });
    expect(await listReplicas(store)).toMatchObject([{ temporaryResources: [] }]);
  };
  await stopMidCopy((stop) => stop());
  expect((await job.status()).state).toBe('waiting');
  await stopMidCopy((stop) => whileDown(redis, stop));
  expect(existsSync(at('target/.drover/disks'))).toBe(true);
  const early = await whileDown(
    redis,
    () => startDrover(['worker', at('config'), '--redis', redis.url, '--state', at('state')]).done,
  );
  expect(early).toMatchObject({ status: 1, stderr: expect.stringContaining('Redis at 127.0.0.1') });
}, 120_000);
