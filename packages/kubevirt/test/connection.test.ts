import { chmodSync } from 'node:fs';
import { delimiter } from 'node:path';
import { kubevirtSource, plugin } from '@drover/kubevirt';
import { afterEach, expect, test, vi } from 'vitest';
import { stringify } from 'yaml';
import { selfSigned } from '../../../test/support/certificates.js';
import { failsWith } from '../../../test/support/disks.js';
import { savedForms, scratch } from '../../../test/support/files.js';
import { amountOf } from '../src/api/quantity.js';
import { exporting, sourceOn, startCluster } from './support/cluster.js';
import { specFaults, specFolder } from './support/specs.js';

const tls = selfSigned([
  { type: 2, value: 'api.example' },
  { type: 7, ip: '127.0.0.1' },
]);
afterEach(() => vi.unstubAllEnvs());

async function start(settings = {}) {
  const sim = await startCluster({ tls, ...settings });
  sim.change((world) => sim.addGuest(world, 'web', []));
  const config = ({
    user = { token: sim.token },
    cluster = { 'certificate-authority-data': btoa(tls.cert) },
    context = {},
  } = {}) =>
    stringify({
      'current-context': 'a',
      clusters: [{ name: 'c', cluster: { server: sim.url, ...cluster } }],
      users: [{ name: 'u', user }],
      contexts: [
        { name: 'a', context: { cluster: 'c', user: 'u', ...context } },
        { name: 'b', context: { cluster: 'c', user: 'u', namespace: 'other' } },
      ],
    });
  return { sim, config };
}
const reach = async (connection, folder?) =>
  (await plugin.source.create({ connection }, folder).getVm('web')).name;

test('a kubeconfig is read in every form that it is saved in, and as text', async () => {
  const { config } = await start();
  for (const [, bytes] of savedForms(config()))
    expect(await reach({ kubeconfig: 'config' }, scratch({ config: bytes })())).toBe('web');
  expect(await reach({ kubeconfig: config() })).toBe('web');
});

test("files, a plugin and a server's other name are found beside the kubeconfig", async () => {
  const { sim, config } = await start();
  const credential = JSON.stringify({ kind: 'ExecCredential', status: { token: sim.token } });
  const cluster = { 'certificate-authority': 'ca.pem', 'tls-server-name': 'api.example' };
  for (const user of [
    { tokenFile: 'token' },
    { exec: { command: './login', apiVersion: 'client.authentication.k8s.io/v1' } },
  ]) {
    const at = scratch({
      'k/config': config({ user, cluster }),
      'k/ca.pem': tls.cert,
      'k/token': `${sim.token}\n`,
      'k/login': `#!/bin/sh\necho '${credential}'`,
    });
    chmodSync(at('k/login'), 0o700);
    expect(await reach({ kubeconfig: at('k/config') })).toBe('web');
  }
});

test('a client certificate is shown', async () => {
  const { sim, config } = await start({ tls: { ...tls, requestCert: true, ca: tls.cert } });
  await failsWith(reach({ kubeconfig: config(), poll_interval_seconds: 0.001 }), 'CONNECTION_FAILED');
  const user = {
    token: sim.token,
    'client-certificate-data': btoa(tls.cert),
    'client-key-data': btoa(tls.key),
  };
  expect(await reach({ kubeconfig: config({ user }) })).toBe('web');
});

test('KUBECONFIG is merged with the first winning, and a context brings its namespace', async () => {
  const { sim, config } = await start();
  const at = scratch({ one: config(), two: config({ user: { token: 'stale' } }) });
  vi.stubEnv('KUBECONFIG', [at('absent'), at('one'), at('two')].join(delimiter));
  expect([await reach({}), kubevirtSource({ connection: { context: 'b' } }).endpoint]).toEqual([
    'web',
    `${sim.url}/namespaces/other`,
  ]);
});

test("in_cluster takes the pod's address", () => {
  vi.stubEnv('KUBERNETES_SERVICE_HOST', '::1');
  vi.stubEnv('KUBERNETES_SERVICE_PORT', '6443');
  expect(kubevirtSource({ connection: { in_cluster: true }, options: { namespace: 'a' } }).endpoint).toBe(
    'https://[::1]:6443/namespaces/a',
  );
});

test('each wrong connection has its own error, which quotes no secret', async () => {
  const { sim, config } = await start();
  vi.stubEnv('KUBECONFIG', scratch()('absent'));
  vi.stubEnv('KUBERNETES_SERVICE_HOST', '');
  for (const [connection, code, text] of [
    [{}, 'INVALID_INPUT', 'There is no kubeconfig'],
    [{ kubeconfig: scratch()('absent') }, 'NOT_FOUND', 'kubeconfig'],
    [{ kubeconfig: 'users:\n- token: hunter2: x\n' }, 'INVALID_INPUT', /^(?!.*hunter2).*at line 2/],
    [{ kubeconfig: config(), context: 'c' }, 'NOT_FOUND', 'no context "c"'],
    [{ kubeconfig: config(), url: sim.url }, 'INVALID_INPUT', 'only one of'],
    [
      { kubeconfig: config({ cluster: { 'proxy-url': 'http://proxy.example' } }) },
      'UNSUPPORTED',
      'proxy-url',
    ],
    [
      { kubeconfig: config({ user: { exec: { command: '/absent/login' } } }) },
      'AUTH_FAILED',
      'gave no credentials',
    ],
    [{ kubeconfig: config(), token: 'wrong' }, 'AUTH_FAILED', 'Check the token'],
    [{ url: sim.url, token: sim.token }, 'UNTRUSTED_HOST', 'cacert'],
  ])
    await failsWith(reach(connection), code, text);
  expect(await reach({ url: sim.url, token: sim.token, insecureSkipVerify: 'true', cacert: '' })).toBe('web');
});

test('throttling and a server that restarts are survived at every call, and tokens stay secret', async () => {
  const { sim, replica, expectReplicated } = await exporting();
  let count = 0;
  sim.intercept = () => count++ % 2 === 0 && { status: count % 4 === 1 ? 429 : 503 };
  await replica.sync();
  await expectReplicated();
  sim.intercept = ({ headers }) =>
    headers['x-kubevirt-export-token'] &&
    headers.range && { status: 400, text: `${headers['x-kubevirt-export-token']} ${sim.token}` };
  await failsWith(replica.sync(), 'PLATFORM_FAILED', '[secret] [secret]');
  sim.intercept = () => ({ text: '<html>' });
  await failsWith(sourceOn(sim).getVm('web'), 'PLATFORM_FAILED', 'does not answer as Kubernetes');
});

test.each([
  ['1.5Gi', 1.5 * 2 ** 30],
  ['2G', 2e9],
  ['1e3', 1000],
  ['1500m', 2],
  ['1E', 1e18],
  ['107374182400m', 107_374_183],
  [64, 64],
  ['big', 0],
])('the quantity %s is %d', (text, amount) => expect(amountOf(text)).toBe(amount));

test.skipIf(!specFolder)(
  "the simulator's check against the vendors' documents refuses what they do not have",
  () => {
    const spec = {
      template: { spec: { domain: { devices: { disks: [{ name: 'a', bootorder: 1 }, { serial: 1 }] } } } },
    };
    expect(specFaults('VirtualMachine', { spec }).map((each) => each.replace(/.*disks/, ''))).toEqual([
      '.0.bootorder is unknown',
      '.1.name is missing',
      '.1.serial is no string',
    ]);
    expect(specFaults('VolumeSnapshot', { spec: { source: { pvc: 'a' } } })).toEqual([
      '.spec.source.pvc is unknown',
    ]);
    expect(specFaults('PersistentVolumeClaim', { spec: { volumeMode: 'block' } })).toHaveLength(1);
  },
);
