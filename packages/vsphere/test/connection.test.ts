import { writeFileSync } from 'node:fs';
import { vsphereSource } from '@drover/vsphere';
import { expect, test } from 'vitest';
import { selfSigned } from '../../../test/support/certificates.js';
import { drover } from '../../../test/support/command.js';
import { failsWith } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { turn } from '../../../test/support/rotation.js';
import { exporting, sourceOn, startVcenter } from './support/vcenter.js';

const tls = selfSigned();
const login = { username: 'u', password: 'p' };

test.each([
  [{ host: 'vc.example' }, 'https://vc.example/sdk'],
  [{ host: '2001:db8::1', port: '8443' }, 'https://[2001:db8::1]:8443/sdk'],
  [{ url: 'https://VC.example:443/ui/app/home' }, 'https://vc.example/sdk'],
  [
    { url: 'https://vc.example/proxy/sdk/', cacert: '', insecureSkipVerify: 'true' },
    'https://vc.example/proxy/sdk',
  ],
])('%o is the endpoint %s', (place, endpoint) => {
  expect(vsphereSource({ connection: { ...login, ...place } }).endpoint).toBe(endpoint);
});

test.each([
  [{ connection: login }, 'give either url, or host'],
  [{ connection: { ...login, url: 'https://a/sdk', host: 'b' } }, 'give either url, or host'],
  [{ connection: { ...login, url: 'https://u:secret@a/sdk' } }, 'must hold no user or password'],
  [{ connection: { ...login, host: 'a', thumbprint: 'AB:CD' } }, 'must be a SHA-1 or SHA-256'],
  [{ connection: { ...login, host: 'a' }, options: { vddk_lib_dir: '/x' } }, 'Did you mean "vddk_libdir"'],
])('%o is refused', (config, message) => {
  expect(() => vsphereSource(config)).toThrow(message);
});

test('a wrong password is named, tried once, and not shown', async () => {
  const sim = await startVcenter();
  const error = await sourceOn(sim, {}, { password: 'hunter2' })
    .getVm('web')
    .catch((thrown) => thrown);
  expect(error).toMatchObject({
    code: 'AUTH_FAILED',
    message: expect.stringMatching(/^(?!.*hunter2).*incorrect user name or password/),
  });
  expect(sim.callsOf('Login')).toHaveLength(1);
});

test('an untrusted certificate is named with its thumbprint, and is sent nothing', async () => {
  const sim = await startVcenter({ tls });
  await failsWith(
    sourceOn(sim, {}, { cacert: undefined }).getVm('web'),
    'UNTRUSTED_HOST',
    new RegExp(`${tls.sha256}.*as thumbprint`),
  );
  expect(sim.calls).toEqual([]);
});

test.each([
  { cacert: tls.cert },
  { thumbprint: tls.sha1 },
  { thumbprint: tls.sha256 },
  { allow_untrusted: true },
])('disks are read with the trust of way %#', async (trust) => {
  const { replica, expectReplicated } = await exporting(
    {},
    { settings: { tls }, connection: { cacert: undefined, ...trust } },
  );
  await replica.sync();
  await expectReplicated();
});

test('a server that is no vSphere is named', async () => {
  const sim = await startVcenter({ intercept: () => ({ status: 404, body: ['<html>no</html>'] }) });
  await failsWith(sourceOn(sim).getVm('web'), 'INVALID_INPUT', 'is no vCenter or ESXi');
});

test('a sync survives the end of its session before any one of its calls', async () => {
  const { sim, replica, expectReplicated, before, warnings } = await exporting(
    {},
    { settings: { pageSize: 100, areasPerPage: 100, lag: 0 } },
  );
  await replica.sync();
  const { first, step } = turn();
  for (let [index, isReached] = [first, true]; isReached; index += step) {
    sim.calls = [];
    sim.intercept = () => void (sim.calls.length === index + 1 && sim.sessions.clear());
    sim.vms[0].disks[0].write(Buffer.from([index + 1]), 0);
    await replica.sync();
    isReached = sim.calls.length > index;
  }
  expect([sim.inventory(), warnings()]).toEqual([before, []]);
  await expectReplicated();
});

test('a busy server is asked again', async () => {
  const { sim, replica, expectReplicated } = await exporting();
  const refused = new Set();
  sim.intercept = ({ method }) =>
    !refused.has(method) && refused.add(method) && { status: 503, body: ['busy'] };
  await replica.sync();
  await expectReplicated();
});

test('the command reads an endpoint file with a CA beside it, and logs out', async () => {
  const sim = await startVcenter({ tls });
  sim.addVm('web', [Buffer.alloc(1024)]);
  const at = scratch({ 'ca.pem': tls.cert });
  const { username: user, url, password } = sim.connection;
  writeFileSync(
    at('old.json'),
    JSON.stringify({ provider: 'vsphere', connection: { url, user, password, cacert: 'ca.pem' } }),
  );
  expect((await drover('inspect', at('old.json'), '--json')).json).toMatchObject([
    { name: 'web', disks: [{ sizeBytes: 1024 }] },
  ]);
  expect([sim.callsOf('Login').length, sim.sessions.size]).toEqual([1, 0]);
});
