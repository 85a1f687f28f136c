import { readFileSync } from 'node:fs';
import { ociTarget, plugin } from '@drover/oci';
import { DefaultRequestSigner } from 'oci-common';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { strays } from '../../../test/support/fence.js';
import { sharedData } from '../../../test/support/files.js';
import { inCi } from '../../../test/support/rotation.js';
import { listen, listeningPorts } from '../../../test/support/servers.js';
import { openCloud } from '../src/api/cloud.js';
import { signedHeaders } from '../src/api/signature.js';
import { resolveConnection } from '../src/connection/resolve.js';
import { importing, refuse, startCloud, targetOn } from './support/cloud.js';
import { faultsOf } from './support/models.js';
import { apps, ocid, tenancy, user } from './support/simulator/estate.js';
import { key, routes } from './support/simulator/simulator.js';
import { newKey, Refusal } from './support/simulator/wire.js';

const keyId = `${tenancy}/${user}/${key.fingerprint}`;

describe('signatures', () => {
  const signed = (request, credentials = {}) =>
    signedHeaders(
      { headers: {}, excludesBody: false, ...request },
      { keyId, key: key.privateKey, ...credentials },
    );

  test.each([
    ['GET', '/instances?page=a%2Bb%3D&availabilityDomain=Uocm:PHX-AD-1', undefined, false],
    ['POST', '/instances', '{"displayName":"wéb ✓"}', false],
    ['POST', '/instances/a?action=STOP', undefined, false],
    ['PUT', '/n/a/b/c/o/d', 'bytes', true],
    ['DELETE', '/volumes/a', undefined, false],
  ])("of %s %s equal those of the SDK's signer", async (method, path, body, excludesBody) => {
    const url = new URL(path, 'https://127.0.0.1:8443');
    const ours = signed({ method, url, body, excludesBody });
    const headers = new Headers({ 'x-date': ours['x-date'] });
    const provider = { getKeyId: async () => keyId, getPrivateKey: () => key.pem, getPassphrase: () => null };
    await new DefaultRequestSigner(provider).signHttpRequest(
      { method, headers, uri: url.href, body },
      excludesBody,
    );
    // The SDK also sends a date that it does not sign, and lists two of the names with capitals.
    const { date: _, ...theirs } = Object.fromEntries(headers);
    theirs.authorization = theirs.authorization.replace(/headers="[^"]*"/, (names) => names.toLowerCase());
    expect(ours).toEqual(theirs);
  });

  test('are verified by the simulator, which refuses each kind of wrong one', async () => {
    const sim = await startCloud();
    const url = new URL('/20160918/networkSecurityGroups', sim.endpoints.core);
    const request = { method: 'POST', url, body: JSON.stringify({ compartmentId: apps }) };
    const send = async (headers, { url, ...rest } = request) =>
      (await fetch(url, { ...rest, headers })).status;
    vi.setSystemTime(Date.now() - 6 * 60_000);
    const stale = signed(request);
    vi.useRealTimers();
    const wrong = [
      await send({}),
      await send(stale),
      await send(signed(request, { key: newKey().privateKey })),
      await send(signed(request, { keyId: `${tenancy}/${user}/00` })),
      await send(signed({ ...request, excludesBody: true })),
      await send(signed(request), { ...request, body: request.body.replace('apps', 'prod') }),
      await send(signed(request), { ...request, url: `${url}?more=1` }),
    ];
    expect([wrong, sim.calls]).toEqual([Array(7).fill(401), []]);
    expect(await send(signed(request))).toBe(200);
  });
});

describe("the SDK's models", () => {
  async function traffic() {
    const nics = ({ nics: [nic] }) => [nic, { ...nic, id: 'nic1', mac: '52:54:00:00:00:02' }];
    const windows = { family: 'windows', name: 'Windows Server 2022' };
    const first = await importing(
      {
        ...{ compartment: apps, windows_license_type: 'OCI_PROVIDED', default_attach_type: 'iscsi' },
        ...{ instance_tags: { a: 'b' }, migr_subnet_id: ocid('subnet', 'public') },
        network_map: { '*': { id: 'private', security_groups: ['web'] } },
      },
      {
        ...{ diskCount: 2, settings: { lag: 1 } },
        vm: (vm) => ({ nics: nics(vm), firmware: 'uefi', secureBoot: true, os: windows }),
      },
    );
    await first.migrate({ start: true });
    // Forgotten things are looked for in their lists.
    first.sim.before = ({ operation }) => {
      if (/^get(Boot)?Volume(Backup|Attachment)?$/.test(operation))
        throw new Refusal(404, 'NotAuthorizedOrNotFound', 'No');
    };
    await first.replica.remove();
    const second = await importing({ use_pv_mode: false, restore_point_type: 'clone' }, { diskCount: 2 });
    second.sim.failures.image = 'Broken';
    await failsWith(second.replica.sync(), 'PLATFORM_FAILED', 'Broken');
    refuse(second.sim, 'attachVolume', [400, 'InvalidParameter'], 1);
    await failsWith(second.replica.sync(), 'PLATFORM_FAILED', 'attachVolume');
    await second.migrate();
    return [...first.sim.calls, ...second.sim.calls];
  }

  test('fit every request and every reply, of every operation that the simulator has', inCi, async () => {
    const calls = await traffic();
    const seen = new Set(calls.map(({ operation }) => operation));
    expect(routes.map(({ operation }) => operation).filter((name) => !seen.has(name))).toEqual([]);
    expect([...new Set(calls.flatMap(faultsOf))]).toEqual([]);
  });

  test('are held against a call that does not fit', () => {
    const body = { size: 1, sizeInGBs: '50', sourceDetails: { type: 'disk', id: 'a' } };
    const reply = JSON.stringify({ lifecycleState: 'READY' });
    expect(faultsOf({ operation: 'createVolume', body, reply, query: {} })).toEqual(
      expect.arrayContaining([
        'createVolume request.compartmentId is missing',
        'createVolume request.size is unknown',
        'createVolume request.sizeInGBs is no number',
        expect.stringMatching(/^createVolume request.sourceDetails.type is not /),
        'createVolume reply.lifecycleState is no Volume.LifecycleState',
      ]),
    );
    expect(faultsOf({ operation: 'listShapes', query: {} })).toEqual([
      'listShapes query.compartmentId is missing',
    ]);
  });
});

describe('a call', () => {
  test('that is throttled or meets a passing fault is repeated, and nothing is printed', async () => {
    const printed = ['log', 'warn', 'error'].map((name) => vi.spyOn(console, name));
    onTestFinished(() => void vi.restoreAllMocks());
    const { sim, migrate } = await importing();
    const faults = [
      [429, 'TooManyRequests'],
      [503, 'ServiceUnavailable'],
      [409, 'IncorrectState'],
    ];
    const left = new Map();
    sim.before = ({ operation, method }) => {
      if (!left.has(operation)) left.set(operation, faults.slice(0, method === 'POST' ? 3 : 1));
      const fault = left.get(operation).shift();
      if (fault) throw new Refusal(...fault, 'Later');
    };
    expect((await migrate({ start: true })).lifecycleState).toBe('RUNNING');
    expect(printed.flatMap(({ mock }) => mock.calls)).toEqual([]);
  });

  test('whose reply is lost is repeated with its retry token, and makes no twin', async () => {
    const [calm, shaky] = [await importing({}, { diskCount: 2 }), await importing({}, { diskCount: 2 })];
    const seen = new Set();
    shaky.sim.after = ({ headers: { 'opc-retry-token': token } }) => {
      if (token && !seen.has(token) && seen.add(token)) throw new Refusal(504, 'GatewayTimeout', 'Lost');
    };
    for (const { migrate } of [calm, shaky]) await migrate();
    const kindsIn = ({ sim }) => [...sim.things.values()].map(({ _kind }) => _kind).sort();
    expect(kindsIn(shaky)).toEqual(kindsIn(calm));
    expect(shaky.sim.sent('launchInstance')).toHaveLength(2 * calm.sim.sent('launchInstance').length);
  });

  test.each([
    [[429, 'TooManyRequests'], 'PLATFORM_FAILED', 'status 429', 8],
    [[400, 'LimitExceeded', 'total-storage-gb'], 'QUOTA_EXCEEDED', 'total-storage-gb. Free some', 1],
    [[404, 'NotAuthorizedOrNotFound'], 'NOT_FOUND', 'policies', 1],
    [[500, 'InternalError', 'Out of host capacity.'], 'PLATFORM_FAILED', 'another shape', 8],
  ])('that is refused with %j says what to do', async (refusal, code, message, tries) => {
    const sim = await startCloud();
    refuse(sim, 'listSubnets', refusal);
    await failsWith(targetOn(sim, {}, { poll_interval_seconds: 1e-5 }).listChoices(), code, message);
    expect(sim.sent('listSubnets')).toHaveLength(tries);
  });

  test('that is throttled can be cancelled in its pause', async () => {
    const [sim, run] = [await startCloud(), new AbortController()];
    sim.before = () => {
      setImmediate(() => setImmediate(() => run.abort()));
      throw new Refusal(429, 'TooManyRequests', 'Later');
    };
    const target = targetOn(sim, {}, { poll_interval_seconds: 3600 });
    await expect(target.listChoices({ signal: run.signal })).rejects.toThrow(/abort|cancel/i);
    expect(sim.calls).toHaveLength(1);
  });

  test('follows every page, also past an empty one', async () => {
    const settings = { pageSize: 2, startsWithEmptyPage: true };
    const { migrate, sim } = await importing({ shape_name: 'VM.Standard1.2' }, { settings });
    expect((await migrate({ start: true })).shape).toBe('VM.Standard1.2');
    expect(sim.living('history')).toEqual([]);
  });

  test.each(['', 'null', '<html>Sign in</html>'])(
    'that is answered with "%s" fails clearly',
    async (text) => {
      const sim = await startCloud({ rewrite: () => text });
      await failsWith(targetOn(sim).listChoices(), 'PLATFORM_FAILED', 'listCompartments holds no JSON');
    },
  );

  test('takes null for absent', async () => {
    const rewrite = ({ reply }) => reply.replace(/("maxPerOcpuInGBs":|"max":)\d+/g, '$1null');
    const { migrate } = await importing({}, { settings: { rewrite } });
    expect((await migrate()).shapeConfig).toEqual({ ocpus: 1, memoryInGBs: 1 });
  });
});

describe('endpoints', () => {
  // Nothing is sent here: the clients are only looked at.
  test.each([
    ['PHX', 'us-phoenix-1.oraclecloud.com'],
    ['uk-gov-london-1', 'uk-gov-london-1.oraclegovcloud.uk'],
  ])('come from the region %s', async (region, domain) => {
    const api = await openCloud(
      resolveConnection({ region, tenancy, user, private_key_data: key.pem }, '.'),
    ).open();
    const clients = [
      api.compute,
      api.storage,
      api.network,
      await api.workRequests(),
      await api.identity(),
      await api.objects(),
    ];
    const hosts = clients.map(
      ({ endpoint }) => endpoint.replace(/\{.*?\}|oci\.(?=oracle)/g, '').split('/')[2],
    );
    expect(hosts).toEqual(
      [...Array(4).fill('iaas'), 'identity', 'objectstorage'].map((name) => `${name}.${domain}`),
    );
  });

  test('each take the calls of their own service', async () => {
    const [core, identity] = [await startCloud(), await startCloud()];
    const endpoints = { ...core.endpoints, identity: `${identity.endpoints.identity}/` };
    await targetOn(core, {}, { endpoints }).listChoices();
    expect(identity.calls.map(({ operation }) => operation)).toEqual(
      expect.arrayContaining(['listCompartments', 'listAvailabilityDomains']),
    );
    expect([core.sent('listCompartments').length, core.sent('listSubnets').length]).toEqual([0, 1]);
  });

  test('that are no simulator cannot be reached from these tests', async () => {
    const [sim, serve] = [await startCloud(), vi.fn()];
    const other = await listen(serve);
    listeningPorts.delete(other.server.address().port);
    onTestFinished(other.close);
    const connection = {
      ...sim.connection,
      endpoints: { ...sim.endpoints, identity: other.url },
      poll_interval_seconds: 1e-5,
    };
    await failsWith(ociTarget({ connection }).listChoices(), 'CONNECTION_FAILED', 'is no simulator');
    expect([new Set(strays.splice(0)), serve.mock.calls]).toEqual([new Set([new URL(other.url).host]), []]);
  });
});

const manuals = sharedData('reference');

describe.skipIf(!manuals)("the manual's example", () => {
  const lineWith = (text) =>
    readFileSync(`${manuals}/001_cloudbase-it.txt`, 'utf8')
      .split('\n')
      .find((line) => line.includes(text))
      .replace(/ \|$/, '');
  /** Its blanks are for the user to fill in. */
  const filled = (text, values) => JSON.parse(text, (name, value) => (name in values ? values[name] : value));

  test('of a connection logs in', async () => {
    const sim = await startCloud();
    const { endpoints, region } = sim.connection;
    const values = { region, tenancy, user, private_key_data: key.pem, fingerprint: key.fingerprint };
    const connection = { ...filled(lineWith('{ "region"'), values), endpoints };
    expect((await ociTarget({ connection }).listChoices()).options.availability_domain).toHaveLength(2);
  });

  test('of an environment migrates, once its commas and brace are mended', async () => {
    const mended = lineWith('{ "network_map"')
      .replace(', …] },', '] } },')
      .replace('} "migr_shape_name"', '}, "migr_shape_name"')
      .replace(/, \}$/, ' }');
    const options = filled(mended, {
      ...{ id: 'public', security_groups: ['web'], disk_id: 'disk1', availability_domain: 'AD-1' },
      ...{ compartment: 'apps', vcn_compartment: 'network', migr_subnet_id: 'public', linux: 'oracle-linux' },
    });
    const vm = ({ nics }) => ({ nics: [{ ...nics[0], network: 'source_network_1' }] });
    const { _details } = await (await importing(options, { vm, diskCount: 2 })).migrate();
    expect(_details).toMatchObject({
      shape: 'VM.Standard2.2',
      volumes: [{ attachment: 'boot' }, { attachment: 'paravirtualized' }],
      vnics: [{ publicIp: expect.any(String) }],
    });
  });

  test('of a configuration file loads', () => {
    const pairs = [...lineWith('[oci_migration_provider] #').matchAll(/(\w+) = (.*?)(?= #|$)/g)];
    const options = Object.fromEntries(pairs.map(([, name, value]) => [name, value.replace('/false', '')]));
    expect(plugin.target.options.parse(options)).toEqual({
      migr_image_map: { linux: '<linux_image_ID>', windows: '<windows_image_ID>' },
      ...{ use_pv_mode: true, set_public_ip: true, default_attach_type: 'iscsi' },
      ...{ shape_name: 'VM.Standard2.8', migr_shape_name: 'VM.Standard2.8' },
      ...{ migr_subnet_id: '<migr_subnet_id_value>', compartment: '<compartment_name_value>' },
      windows_virtio_zip_url: expect.stringMatching(/\.zip$/),
    });
  });
});
