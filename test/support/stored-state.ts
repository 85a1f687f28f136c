import { cpSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { listReplicas } from '@drover/core';
import { expect } from 'vitest';
import { expectSame, readImage } from './disks.js';
import { KiB, repository, scratch } from './files.js';
import { diskOf, placeholder, plain, storedEstate } from './stored-estate.js';

export const fixtureOf = (release, ...names) => join(repository, 'test/stored', release, ...names);
export const releases = readdirSync(fixtureOf(''));

/** A folder with a release's replica volumes. The source of `db` is back at what it was before the killed sync. */
export function restoreTarget(release) {
  const versions = Object.entries({ web: 2, db: 1, mail: 1, wiki: 1, sharer: 1 });
  const at = scratch(
    Object.fromEntries(versions.map(([vm, version]) => [`source/${vm}.raw`, diskOf(version)])),
  );
  cpSync(fixtureOf(release, 'target'), at('target/.drover'), { recursive: true });
  return at;
}

export const relocated = (text, at) => text.replaceAll(placeholder, at());

/** Uses every part of a fixture's state, which must have been restored to `store`. */
export async function expectWholeState(at, store) {
  const { replica, plan, cluster, pool, live, cloud } = storedEstate(at(), store);
  const expectMachine = async (name, version) =>
    expectSame(await readImage(at('target', name, 'disk0.qcow2')), diskOf(version));
  const expectPoint = async (vm, restorePoint, version) =>
    expectMachine(
      (await replica(vm).deploy({ ...plain, name: `${vm}-${restorePoint}`, restorePoint })).vm.name,
      version,
    );
  expect(await listReplicas(store)).toMatchObject([
    { vm: 'db', restorePoints: [{ id: 1 }], temporaryResources: [{ owner: 'target' }] },
    { vm: 'web', restorePoints: [{ id: 1 }, { id: 2 }], deployments: [{ vm: { name: 'trial' } }] },
  ]);

  await expectPoint('web', 1, 1);
  await expectPoint('web', 2, 2);
  expect(await replica('web').deploy({ ...plain, requestId: 'job-1' })).toMatchObject({
    vm: { name: 'trial' },
  });
  writeFileSync(at('source/web.raw'), diskOf(3));
  expect((await replica('web').sync()).disks).toMatchObject([{ bytesWritten: 64 * KiB, bytesZeroed: 0 }]);
  await expectPoint('web', 3, 3);

  await expectPoint('db', 1, 1);
  const { volumes } = await replica('db').status();
  // The ledger vouches for the first block, and lists the others as in flight.
  expect((await replica('db').sync()).disks).toMatchObject([{ bytesWritten: 0, bytesZeroed: 192 * KiB }]);
  // Its killed run may, for all that this host knows, only be frozen.
  expect((await replica('db').status()).volumes).toHaveLength(volumes.length + 1);
  await expectPoint('db', 2, 1);

  expect(await plan.logs('mail')).toMatchObject([
    { name: 'greet', ok: true, output: expect.stringContaining('hello') },
  ]);
  expect((await plan.run({ id: 'job-2' })).vms).toMatchObject([
    { state: 'succeeded' },
    { state: 'cancelled' },
  ]);
  expect((await plan.run()).vms).toMatchObject([{ state: 'succeeded' }, { state: 'succeeded' }]);
  await expectMachine('wiki', 1);

  expect(JSON.stringify(await cluster('sharer').check())).toContain('is copied with lender');

  expect([await live.status(), await pool.status()]).toEqual(['unsettled', { idle: 1, busy: 0 }]);
  expect(await live.run()).toMatchObject({ toHost: 'b' });
  await pool.drain();
  expect(cloud.deleted).toEqual(['worker']);
  for (const each of [replica('web'), replica('db'), plan]) await each.remove();
  expect([await listReplicas(store), readdirSync(at('target/.drover/disks'))]).toEqual([[], []]);
}
