import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, statSync } from 'node:fs';
import { createWorkerPool, listChoices } from '@drover/core';
import { ociClassicSource } from '@drover/oci-classic';
import { memoryStore } from '@drover/testkit';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { selfSigned } from '../../../test/support/certificates.js';
import { failsWith, sampleDisk } from '../../../test/support/disks.js';
import { GiB, KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { plain, replicaIntoMemory } from '../../../test/support/replicas.js';
import { oracleLinux } from './support/simulator/simulator.js';
import { exporting, sourceOn, startSite } from './support/site.js';

const twoDisks = [sampleDisk(MiB), sampleDisk(MiB, 2)];
const small = (count) => Array.from({ length: count }, () => Buffer.from('x'));
const changes = (sim) => sim.calls.filter(({ method, kind }) => method !== 'GET' && kind !== 'authenticate');
const containing = (...texts) => texts.map((text) => expect.stringContaining(text));

describe('the connection', () => {
  test('renews its cookie before it runs out, and when it is refused', async () => {
    const { sim, source, replica, expectReplicated } = await exporting();
    const logins = () => sim.callsOf('POST /authenticate/').length;
    vi.useFakeTimers({ toFake: ['Date'] });
    onTestFinished(() => void vi.useRealTimers());
    for (const [minutes, count] of [
      [0, 1],
      [20, 1],
      [5, 2],
    ]) {
      vi.advanceTimersByTime(minutes * 60_000);
      await source.getVm('web');
      expect(logins()).toBe(count);
    }
    // Also before each launch and each deletion.
    const seen = new Set();
    sim.intercept = ({ route, kind }) =>
      void (kind !== 'authenticate' && !seen.has(route) && seen.add(route) && sim.cookies.clear());
    await replica.sync();
    await expectReplicated();
    expect([logins() > 15, sim.launched.length, sim.all('instance').length]).toEqual([true, 1, 1]);
    expect(source.secrets().map((secret) => `nimbula=${secret}`)).toContain([...sim.cookies].at(-1));
  });

  test('survives the throttling of every call', async () => {
    const { sim, replica, before, expectReplicated } = await exporting();
    const seen = new Set();
    sim.intercept = ({ route }) => !seen.has(route) && seen.add(route) && [429, { message: 'Slow down' }];
    await replica.sync();
    await expectReplicated();
    expect(sim.inventory()).toEqual(before);
  });

  test('does not repeat a launch that may have happened', async () => {
    const { sim, replica, before } = await exporting();
    sim.intercept = ({ kind }) => kind === 'launchplan' && [504, { message: 'Timed out' }];
    await failsWith(replica.sync(), 'PLATFORM_FAILED', 'Timed out');
    expect([sim.callsOf('POST /launchplan/').length, sim.inventory()]).toEqual([1, before]);
  });

  test('names what is wrong with a login, an endpoint or a certificate', async () => {
    const tls = selfSigned();
    const sim = await startSite({ tls });
    sim.addGuest('web', small(1));
    const look = (connection) => sourceOn(sim, {}, { cacert: tls.cert, ...connection }).getVm('web');
    await failsWith(look({ cacert: '' }), 'UNTRUSTED_HOST');
    await failsWith(
      look({ password: 'wrong' }),
      'AUTH_FAILED',
      'Check identity_domain, username and password',
    );
    await look({ identity_domain: 'Compute-acme' });
    await look({ cacert: '', allow_untrusted: true });
    sim.intercept = ({ kind }) => kind === 'instance' && [200, 'a portal'];
    await failsWith(look({}), 'PLATFORM_FAILED', 'Check api_endpoint');
    expect(() => ociClassicSource({ connection: { ...sim.connection, username: '../x' } })).toThrow(
      'without slashes',
    );
  });

  test('says that the storage endpoints have no effect', async () => {
    const connection = {
      storage_api_endpoint: 'https://a.invalid',
      storage_auth_endpoint: 'https://b.invalid',
    };
    const { concerns } = await exporting({}, { connection });
    expect(await concerns('warning')).toEqual(
      expect.arrayContaining(containing('storage_api_endpoint has no', 'storage_auth_endpoint has no')),
    );
  });
});

describe('an instance', () => {
  test('is described with its volumes, pools and networks', async () => {
    const lan = '/Compute-acme/jack.jones@example.com/lan';
    const networking = {
      eth1: { ipnetwork: lan, address: '52:54:00:AA:00:01', ip: '192.168.1.9' },
      eth0: {},
    };
    const { sim, source } = await exporting(
      {},
      { contents: twoDisks, spec: { shape: 'oc4', platform: 'windows', networking } },
    );
    expect(await source.getVm('web')).toMatchObject({
      ...{ cpuCount: 4, memoryBytes: 15 * GiB, firmware: 'bios', os: { family: 'windows' }, concerns: [] },
      guestTools: ['oracle-vm-agent', 'xen'],
      disks: [
        { id: `${sim.home}/web-vol0`, sizeBytes: GiB, boot: true, backend: '/oracle/public/storage/default' },
        { name: 'web-vol1', boot: false, backend: '/oracle/public/storage/latency' },
      ],
      nics: [
        { network: 'shared', mac: expect.stringMatching(/^c6:b0/) },
        { network: 'lan', mac: '52:54:00:aa:00:01', addresses: [{ address: '192.168.1.9' }] },
      ],
    });
    expect((await listChoices(source)).storage.map(({ name }) => name)).toEqual([
      'default',
      'latency',
      'ssd/gpl',
    ]);
  });

  test("of another user is found, and is not mistaken for one's own", async () => {
    const { sim, source } = await exporting();
    const theirs = sim.addGuest('web', [sampleDisk(MiB, 7)], { owner: '/Compute-acme/jill@example.com' });
    await failsWith(source.getVm('web'), 'INVALID_INPUT', theirs.name);
    const { replica, expectReplicated } = replicaIntoMemory(
      source,
      () => [sim.volumesOf(theirs)[0]._content],
      { vm: theirs.name },
    );
    await replica.sync();
    await expectReplicated();
  });

  test('sends only what changed, and notices a volume that grew', async () => {
    const { sim, instance, replica, expectReplicated } = await exporting();
    const [volume] = sim.volumesOf(instance);
    await replica.sync();
    volume._content.write(noise(3, KiB), 5 * MiB);
    expect((await replica.sync()).disks[0].bytesSent).toBe(64 * KiB);
    Object.assign(volume, {
      size: String(2 * GiB),
      _content: volume._content.clone(2 * GiB).write(noise(4, KiB), GiB),
    });
    await replica.sync();
    await expectReplicated();
  });

  test.each([
    ['is stopped', { desired_state: 'shutdown' }, 1, 'only a running instance'],
    ['has a nonpersistent boot disk', { boot_order: [], imagelist: oracleLinux }, 1, 'nonpersistent'],
    ['has a shape that is gone', { shape: 'oc0' }, 1, 'no longer lists the shape oc0'],
    ['has more volumes than a worker with a boot volume takes', {}, 10, 'export_root_disk_size'],
  ])('that %s is refused, with nothing created', async (_, spec, count, message) => {
    const { sim, replica } = await exporting({ export_root_disk_size: 20 }, { spec, contents: small(count) });
    await expect(replica.sync()).rejects.toThrow(message);
    expect(changes(sim)).toEqual([]);
  });

  test('with a volume that the account cannot see is refused', async () => {
    const { sim, replica } = await exporting({}, { contents: twoDisks });
    sim.things.get('storage/volume').delete(`${sim.home}/web-vol1`);
    await failsWith(replica.sync(), 'PERMISSION_DENIED', 'web-vol1');
  });

  test('keeps every volume and tag in a cutover, though it lists no volume once it is off', async () => {
    const { instance, replica, expectReplicated } = await exporting(
      {},
      { contents: twoDisks, spec: { tags: ['prod'] } },
    );
    await replica.cutover(plain);
    expect([instance.state, instance.storage_attachments, instance.tags]).toEqual(['shutdown', [], ['prod']]);
    await expectReplicated();
  });

  test('is started again if its cutover fails', async () => {
    const { sim, instance, replica, before } = await exporting();
    sim.intercept = () => void (instance.state === 'shutdown' && sim.failNext.add('completed'));
    await failsWith(replica.cutover(plain), 'PLATFORM_FAILED', 'No pool has room');
    expect([instance.state, sim.inventory()]).toEqual(['running', before]);
  });

  test('is not shut down if that would erase its local SSD', async () => {
    const spec = { shape: 'ocio1m', attributes: { nimbula_orchestration: '/Compute-acme/a/stack' } };
    const { sim, replica, concerns } = await exporting({}, { spec });
    expect(await concerns('warning')).toEqual(
      expect.arrayContaining(containing('local SSD', 'orchestration')),
    );
    await failsWith(replica.cutover(plain), 'UNSUPPORTED', 'erase');
    expect(sim.callsOf('PUT /instance')).toEqual([]);
  });
});

describe('the worker', () => {
  test("is by default Oracle's image as opc, at a public address with two ports open", async () => {
    const { sim, replica } = await exporting();
    await replica.sync();
    expect(sim.logins).toMatchObject([
      { instance: { imagelist: oracleLinux, shape: 'oc3' }, login: { username: 'opc' } },
    ]);
    expect(sim.logins[0].ports).toEqual({ 22: ['0.0.0.0/0'], 5566: ['0.0.0.0/0'] });
  });

  test('has the image, account, shape, root disk and firewall of the options', async () => {
    const { sim, replica, before, expectReplicated } = await exporting({
      ...{ export_image_name: 'ubuntu', export_img_username: 'cloud-user', export_shape_name: 'oc4' },
      ...{
        export_root_disk_size: '20',
        worker_allowed_cidr: '198.51.100.7/32',
        data_transfer_mechanism: 'SSH',
      },
    });
    await replica.sync();
    await expectReplicated();
    const [{ instance, login, ports }] = sim.logins;
    expect([instance.shape, instance.boot_order, login.username, ports]).toEqual([
      'oc4',
      [1],
      'cloud-user',
      { 22: ['198.51.100.7/32'] },
    ]);
    expect(instance.attributes.userdata).toMatch(/^#cloud-config/);
    expect(sim.callsOf('POST /storage/volume/').at(-1).body).toMatchObject({
      size: String(20 * GiB),
      imagelist: `${sim.home}/ubuntu`,
    });
    expect(sim.inventory()).toEqual(before);
  });

  test('on an IP network is reached at its private address, and worker_init says how its image is set up', async () => {
    const options = {
      export_network_name: 'private',
      export_image_name: 'ubuntu',
      worker_allowed_cidr: '10.0.0.0/8',
    };
    const { sim, replica, warnings } = await exporting({ ...options, worker_init: 'opc-init' });
    await failsWith(replica.sync(), 'TIMEOUT', 'did not let us in');
    sim.get('imagelist', `${sim.home}/ubuntu`)._init = 'opc-init';
    await replica.sync();
    expect([sim.logins[0].host, sim.callsOf('POST /seclist/')]).toEqual([
      expect.stringMatching(/^192\.168\.2\./),
      [],
    ]);
    expect(warnings()).toContainEqual(expect.stringContaining('worker_allowed_cidr has no effect'));
  });

  test('gets its account and host key from a script that a shell runs', async () => {
    const { sim, replica } = await exporting();
    await replica.sync();
    const [{ instance, login }] = sim.logins;
    const stubs = {
      getent: 'echo "$2:x:1:1::$ROOT/home:/bin/sh"',
      chown: '',
      restorecon: '',
      systemctl: 'echo "$@"',
    };
    const files = Object.entries(stubs).map(([name, body]) => [`bin/${name}`, `#!/bin/sh\n${body}\n`]);
    const at = scratch({
      ...Object.fromEntries(files),
      'etc/ssh/ssh_host_ed25519_key': 'old',
      'etc/sudoers.d/x': '',
    });
    for (const [name] of files) chmodSync(at(name), 0o755);
    const script = instance.attributes.userdata['pre-bootstrap'].script
      .join('\n')
      .replaceAll(' /etc/', ' "$ROOT"/etc/');
    const env = { ROOT: at(), PATH: `${at('bin')}:${process.env.PATH}` };
    expect(execFileSync('sh', ['-ec', script], { env, encoding: 'utf8' })).toContain('restart sshd');
    const read = (name) => readFileSync(at(name), 'utf8');
    expect(read('etc/ssh/ssh_host_ed25519_key.pub')).toBe(`${login.hostKeys[0]}\n`);
    expect(read('etc/ssh/ssh_host_ed25519_key')).toMatch(/^-----BEGIN OPENSSH/);
    expect(statSync(at('etc/ssh/ssh_host_ed25519_key')).mode & 0o777).toBe(0o600);
    expect([read('home/.ssh/authorized_keys'), read('etc/sudoers.d/drover')]).toEqual(
      containing('ssh-ed25519 ', 'opc ALL='),
    );
    expect(() => sourceOn(sim, { export_img_username: 'a; reboot' })).toThrow('must be a Linux user name');
  });

  test('of a pool serves several syncs', async () => {
    const { sim, source, instance, before } = await exporting({ export_img_username: 'admin' });
    const sourceWorkers = createWorkerPool({ provider: source, store: memoryStore() });
    const contents = () => sim.volumesOf(instance).map(({ _content }) => _content);
    const { replica, expectReplicated } = replicaIntoMemory(source, contents, { sourceWorkers });
    await replica.sync();
    contents()[0].write(noise(5, KiB), 0);
    await replica.sync();
    await expectReplicated();
    expect([sim.launched.length, sim.logins[0].login.username]).toEqual([1, 'admin']);
    await sourceWorkers.drain();
    expect(sim.inventory()).toEqual(before);
  });

  test('with wrong options is named by the check, all at once', async () => {
    const { sim, concerns } = await exporting({
      export_image_name: 'ubunt',
      export_shape_name: 'oc33',
      export_network_name: 'x',
    });
    expect(await concerns('error')).toEqual(
      containing('"ubuntu"', 'export_shape_name', 'export_network_name'),
    );
    expect(changes(sim)).toEqual([]);
  });

  test.each([
    ['Online', 'No pool has room'],
    ['running', 'No node has room'],
    ['attached', 'could not be attached'],
  ])('leaves nothing if something fails to become %s', async (state, message) => {
    const { sim, replica, before } = await exporting({}, { settings: { lag: 2 } });
    sim.failNext.add(state);
    await failsWith(replica.sync(), 'PLATFORM_FAILED', message);
    expect(sim.inventory()).toEqual(before);
  });
});
