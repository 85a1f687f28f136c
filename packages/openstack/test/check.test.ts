import { expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { plain } from '../../../test/support/replicas.js';
import { exporting, importing } from './support/cloud.js';
import { addNetwork } from './support/simulator/neutron.js';
import { Reply } from './support/simulator/replies.js';

const brisk = { pageSize: 100, lag: 0 };
const changesIn = (sim) =>
  sim.calls.filter(({ service, changes }) => changes && service !== 'keystone').map(({ route }) => route);

test('every wrong name is reported at once with its option, before the source is shut down or anything is created', async () => {
  const wrong = {
    flavor_name: 'huge',
    keypair_name: 'old-key',
    server_group: 'apar',
    availability_zone: 'north',
    floating_ip_pool: 'lan',
    default_cinder_volume_type: 'ssd',
  };
  const lists = {
    security_groups: ['wbe'],
    default_security_groups: ['x'],
    network_map: { lan: 'lna' },
    storage_mappings: { disk_mappings: [{ disk_id: 'disk1', destination: 'hdd' }] },
  };
  const { sim, replica, machine } = await importing(
    { ...wrong, ...lists, use_floating_ip: true },
    { diskCount: 2 },
  );
  const { code, message } = await replica.cutover(plain).catch((error) => error);
  const options = [...message.matchAll(/- (\w+).*?: the project has no /g)].map(([, option]) => option);
  expect(options.sort()).toEqual(Object.keys({ ...wrong, ...lists }).sort());
  expect(message).toContain('network_map["lan"]: the project has no network "lna". Did you mean "lan"?');
  expect([code, changesIn(sim), machine.vm.powerState]).toEqual(['NOT_FOUND', [], 'running']);
});

test("a name that is used twice is refused with the ids, unless the other is another project's", async () => {
  const { sim, concerns } = await importing(
    {},
    { prepare: (cloud) => addNetwork(cloud, 'lan', [], { project_id: 'other' }) },
  );
  expect(await concerns('error')).toEqual([]);
  const twin = addNetwork(sim, 'lan', []);
  expect(await concerns('error')).toEqual([
    expect.stringMatching(`several networks named "lan". Use an id: .*${twin.id}`),
  ]);
});

test('an unmapped NIC, a taken server name, a machine too large for any flavor and a bad tag are refused', async () => {
  const prepare = (sim) => sim.addGuest('web', [Buffer.alloc(512)]);
  const { concerns } = await importing(
    { network_map: {}, instance_tags: { 'a/b': 'c' } },
    { prepare, vm: { cpuCount: 64 } },
  );
  const reasons = [
    'a server named "web" already',
    'No flavor has 64 CPUs',
    'network_map["lan"] is not set',
    'refuses the key "a/b"',
  ];
  expect(await concerns('error')).toEqual(reasons.map((reason) => expect.stringContaining(reason)));
});

/** At the limit the work is done, and one below it nothing is begun. */
async function expectExactQuotas(limits, setUp, work) {
  for (const [name, limit] of Object.entries(limits)) {
    const { sim, replica } = await setUp({ ...brisk, quotas: { [name]: limit - 1 } });
    await failsWith(work(replica), 'QUOTA_EXCEEDED', `The quota "${name}" is too low`);
    expect(changesIn(sim)).toEqual([]);
  }
  await work((await setUp({ ...brisk, quotas: limits })).replica);
}

test('each quota that a migration takes is checked exactly', async () => {
  const limits = {
    instances: 1,
    cores: 4,
    ram: 8192,
    volumes: 6,
    gigabytes: 6,
    volumes_fast: 6,
    gigabytes_fast: 6,
    per_volume_gigabytes: 1,
    port: 1,
    floatingip: 1,
    security_group: 4,
    security_group_rule: 10,
  };
  const setUp = async ({ quotas, ...settings }) => {
    const made = await importing(
      { default_cinder_volume_type: 'fast' },
      { settings, diskCount: 2, vm: { cpuCount: 4 } },
    );
    made.sim.quotas = quotas;
    return made;
  };
  await expectExactQuotas(limits, setUp, (replica) => replica.cutover(plain));
});

test.each([
  ['swift_backups', { snapshots: 1, gigabytes: 2, backups: 1, backup_gigabytes: 1 }],
  ['coriolis_backups', { snapshots: 1, volumes: 2, gigabytes: 3, instances: 2, port: 2 }],
])('each quota that %s takes is checked exactly', async (replica_export_mechanism, limits) => {
  const setUp = async ({ quotas, ...settings }) => {
    const made = await exporting({ replica_export_mechanism }, { settings });
    made.sim.quotas = quotas;
    return made;
  };
  await expectExactQuotas(limits, setUp, (replica) => replica.sync());
});

test('quotas that cannot be read are a warning, and one that then runs out is named', async () => {
  const { sim, replica, warnings, before } = await importing({}, { settings: { quotas: { floatingip: 0 } } });
  sim.intercept = ({ route }) => route.includes('/quotas/') && new Reply(404);
  await failsWith(replica.sync(), 'QUOTA_EXCEEDED', "Quota exceeded for resources: ['floatingip']");
  expect(warnings()).toEqual(['The quotas of neutron cannot be read, so they were not checked.']);
  await replica.remove();
  expect(sim.inventory()).toEqual(before);
});

test.each([importing, exporting])(
  'a reader is told to get the member role, and wrong credentials are named',
  async (setUp) => {
    const { sim, replica } = await setUp({}, { settings: { roles: ['reader'] } });
    await failsWith(replica.sync(), 'PERMISSION_DENIED', 'only the reader role');
    expect(changesIn(sim)).toEqual([]);
    await failsWith((await setUp({}, { connection: { password: 'wrong' } })).replica.sync(), 'AUTH_FAILED');
  },
);

test("a source's options that can have no effect are reported", async () => {
  const idle = {
    export_image: 'debian',
    cinder_ceph_timeout: 5,
    cinder_ceph_backups_diff_hash_algorithm: 'md5',
    export_identify_secgroups_by_name: true,
    wait_for_volume_deletion: false,
    glance_api_version: 1,
  };
  const { concerns } = await exporting(idle);
  expect((await concerns('warning')).map((message) => message.split(' has no effect')[0])).toEqual(
    Object.keys(idle),
  );
});
