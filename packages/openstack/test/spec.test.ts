import { listChoices } from '@drover/core';
import { beforeAll, describe, expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { sharedData } from '../../../test/support/files.js';
import { plain } from '../../../test/support/replicas.js';
import { inCi } from '../../../test/support/rotation.js';
import { exporting, importing, sourceOn } from './support/cloud.js';
import { openApiChecker } from './support/openapi.js';
import { credential, issueToken } from './support/simulator/keystone.js';
import { addFloatingIp, addPort } from './support/simulator/neutron.js';
import { routes } from './support/simulator/simulator.js';

const specs = sharedData('specs/openstack');

/** Where the documents, which are generated, contradict the recorded replies beside them and the real services of the lab. */
const knownGaps = [
  // Cinder's filters are in its resource_filters.json.
  /^GET \/v3\/\S+: query (name|volume_id|resource_uuid)$/,
  // These are null where they do not apply.
  /reply\/volume\/(consistencygroup_id|snapshot_id|source_volid) must be string$/,
  // The default domain's id is "default".
  /reply\/token\/user\/domain\/id must match format "uuid"$/,
  // A new backup is given by id and name alone.
  /^POST \S+backups: reply\/backup must have required property '(size|status|volume_id)'$/,
  // The replies of all actions are listed as one.
  /^POST \S+action: reply must (have required property 'adminPass'|match exactly one schema in oneOf)$/,
];

/** Work that between them calls every route of the simulator, with every field that the providers send. */
async function everyKindOfCall() {
  const everything = {
    ...{
      availability_zone: 'east',
      keypair_name: 'new-key',
      server_group: 'apart',
      instance_tags: { a: 'b' },
      security_groups: ['web'],
    },
    ...{
      preserve_fixed_ips: true,
      preserve_floating_ip: true,
      floating_ip_pool: 'public',
      port_reuse_policy: 'keep_mac',
      default_cinder_volume_type: 'fast',
    },
    ...{
      migr_worker_boot_from_volume: true,
      migr_worker_use_config_drive: true,
      migr_fip_pool_name: 'public/public-198.51.100.0',
    },
  };
  const prepare = (sim) => {
    addPort(sim, { network_id: sim.named('networks', 'lan').id, mac_address: '52:54:00:00:00:01' });
    addFloatingIp(sim, {
      floating_network_id: sim.named('networks', 'public').id,
      floating_ip_address: '203.0.113.9',
    });
  };
  const vm = ({ nics }) => ({
    description: 'text',
    nics: [{ ...nics[0], addresses: [{ address: '10.0.0.5' }, { address: '203.0.113.9', floating: true }] }],
  });
  const target = await importing(everything, { prepare, vm, settings: { softDeletes: true } });
  await listChoices(target.target);
  for (const failing of ['create volume', 'create server']) {
    target.sim.fails = (what, { name }) => what === failing && !name.includes('worker');
    await failsWith(target.migrate(), 'PLATFORM_FAILED');
  }
  target.sim.fails = () => false;
  const { vm: deployed } = await target.migrate({ start: false });
  await target.target.markVolume({ id: deployed.details.volumes[0] }, 'mark', {});
  await target.target.markVm(deployed, 'mark', {});
  await target.target.findMarkedVms(['mark'], {});
  await target.target.startVm(deployed, {});

  const swift = await exporting();
  await swift.replica.sync();
  await swift.replica.cutover(plain);
  await swift.replica.remove();
  const logins = [
    { token: issueToken(swift.sim, false) },
    {
      auth_type: 'applicationcredential',
      application_credential_name: 'robot',
      application_credential_secret: credential.secret,
    },
  ];
  for (const login of logins)
    await failsWith(sourceOn(swift.sim, {}, { ...login, password: undefined }).getVm('none'), 'NOT_FOUND');

  const worker = await exporting(
    { replica_export_mechanism: 'coriolis_backups' },
    { guest: (sim) => ({ image: sim.named('images', 'debian') }) },
  );
  await worker.replica.sync();
  // Without the id that its reply held, a thing is looked up by name.
  for (const kind of ['volume', 'snapshot', 'backup'])
    await worker.source.deleteResource({ id: 'x', kind, details: { name: 'x' } }, {});
  return [target, swift, worker].flatMap(({ sim }) => sim.calls);
}

describe.skipIf(!specs)("OpenStack's OpenAPI documents", () => {
  const checker = {};
  beforeAll(() => void Object.assign(checker, { problemsOf: openApiChecker(`${specs}/openapi`) }));

  test('describe every call of the providers, and every reply of the simulator', inCi, async () => {
    const calls = await everyKindOfCall();
    expect(
      routes.map(({ route }) => route).filter((route) => !calls.some((call) => call.route === route)),
    ).toEqual([]);
    const problems = calls.flatMap((call) =>
      checker.problemsOf(call).map((problem) => `${call.route}: ${problem}`),
    );
    expect([...new Set(problems)].filter((problem) => !knownGaps.some((gap) => gap.test(problem)))).toEqual(
      [],
    );
  });

  test('refuse a wrong call', () => {
    const call = {
      service: 'nova',
      route: 'POST /v2.1/servers',
      url: new URL('http://host/?x=1'),
      reply: { status: 202, json: '{}' },
    };
    const body = { server: { name: 'a', flavorRef: '1', networks: 'none', tags: [] } };
    expect(
      checker.problemsOf({ ...call, body, headers: { 'openstack-api-version': 'compute 2.51' } }),
    ).toEqual(
      expect.arrayContaining([
        'query x',
        'request/server must NOT have additional properties tags',
        "reply must have required property 'server'",
      ]),
    );
  });
});
