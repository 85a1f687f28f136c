import { createServer } from 'node:https';
import { inspect } from 'node:util';
import { plugin as azure } from '@drover/azure';
import { plugin as kubevirt } from '@drover/kubevirt';
import { plugin as lxd } from '@drover/lxd';
import { plugin as classic } from '@drover/oci-classic';
import { plugin as openstack } from '@drover/openstack';
import { plugin as oracleVm } from '@drover/oracle-vm';
import { plugin as ovirt } from '@drover/ovirt';
import { plugin as vsphere } from '@drover/vsphere';
import { expect, onTestFinished, test } from 'vitest';
import { selfSigned } from './support/certificates.js';

const password = 'Zq7kXw2m "<ä&+/%41\\ Vb9nLp';
const { key, cert } = selfSigned();
const login = { username: 'me@internal', password };
const soap = (body) => `<s:Envelope xmlns:s="s"><s:Body>${body}</s:Body></s:Envelope>`;

/** What each client must be told before it sends its credentials. */
const preludes = [
  [
    /openid-configuration/,
    (url) =>
      JSON.stringify({
        issuer: url,
        authorization_endpoint: `${url}/a`,
        token_endpoint: `${url}/t`,
        jwks_uri: `${url}/k`,
      }),
  ],
  [/vimServiceVersions/, () => '<name>urn:vim25</name><version>8.0</version>'],
  [
    /RetrieveServiceContent/,
    () => soap('<r><returnval><sessionManager type="SessionManager">s</sessionManager></returnval></r>'),
  ],
  [/^\/1\.0$/, () => JSON.stringify({ type: 'sync', metadata: { auth: 'untrusted', api_extensions: [] } })],
];

/** Quotes each request, so that the password comes where a long message is cut off if `padding` says so. */
async function quotingServer(status, padding) {
  const seen = [];
  const server = createServer({ key, cert }, async (request, response) => {
    const body = (await request.toArray()).join('');
    const [, prelude] = preludes.find(([pattern]) => pattern.test(request.url + body)) ?? [];
    if (prelude) return response.end(prelude(`https://${request.headers.host}/adfs`));
    const credential = request.headers.authorization?.split(' ')[1] ?? '';
    const quoted = /Zq7k.*/s.exec(`${body} ${credential} ${Buffer.from(credential, 'base64')}`)?.[0] ?? '';
    seen.push(quoted);
    const message = `${'x'.repeat(padding)} ${quoted} ${credential}`;
    response.writeHead(status).end(JSON.stringify({ message, error: message, error_description: message }));
  }).listen(0, '127.0.0.1');
  await new Promise((resolve) => server.once('listening', resolve));
  onTestFinished(() => void server.close());
  return { url: `https://127.0.0.1:${server.address().port}`, seen };
}

const endpoints = (url) => ({
  management_endpoint: url,
  active_directory: `${url}/adfs`,
  active_directory_resource_id: url,
});
const providers = {
  openstack: [
    openstack.source,
    (url) => ({ auth_url: `${url}/v3`, project_id: 'p', domain_name: 'd', ...login }),
  ],
  ovirt: [ovirt.source, (url) => ({ url: `${url}/ovirt-engine/api`, ...login })],
  vsphere: [vsphere.source, (url) => ({ url: `${url}/sdk`, ...login })],
  'oci-classic': [classic.source, (url) => ({ api_endpoint: url, identity_domain: 'd', ...login })],
  'oracle-vm': [
    oracleVm.target,
    (url) => ({ url, ...login }),
    { server_pool_name: 'p', repository_name: 'r' },
  ],
  kubevirt: [kubevirt.source, (url) => ({ url, token: 'Zq7kXw2m.Vb9nLp' })],
  lxd: [lxd.target, (url) => ({ url, trust_password: password, client_cert: cert, client_key: key })],
  azure: [
    azure.source,
    (url) => ({
      subscription_id: '00000000-0000-0000-0000-000000000000',
      service_principal_credentials: { client_id: 'c', client_secret: password },
      cloud_profile: 'CustomCloud',
      custom_cloud_properties: { endpoints: endpoints(url) },
      default_resource_group: 'g',
    }),
  ],
};

test.each(Object.keys(providers))(
  '%s, called directly, shows no password that its server quotes',
  async (name) => {
    const [factory, connectionTo, options] = providers[name];
    for (const [status, padding] of [
      [400, 0],
      [422, 592],
      [200, 0],
    ]) {
      const { url, seen } = await quotingServer(status, padding);
      const connection = { ...connectionTo(url), cacert: cert, poll_interval_seconds: 0.001 };
      const provider = factory.create({ connection, options });
      const error = await (provider.getVm?.('web') ?? provider.listChoices({})).catch((thrown) => thrown);
      await provider.close?.();
      expect([error instanceof Error, seen.some(Boolean)], String(error)).toEqual([true, true]);
      expect(inspect(error, { depth: 10 })).not.toMatch(/Zq7k|Vb9n|WnE3a|pxN2t|acTdr/);
    }
  },
);
