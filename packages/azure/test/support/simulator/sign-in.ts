import { refuse } from './replies.js';

/** The tenant, the application and the user that the simulator knows. */
export const logins = {
  tenant: 'example.test',
  application: { client_id: 'app', client_secret: 'app-s3cret' },
  user: { username: 'ann@example.test', password: 'ann-s3cret' },
};

/** Stands in for Entra and AD FS, and for the page on which a Resource Manager names them. */
export function serveSignIn(sim, { url, bytes }) {
  if (url.pathname === '/metadata/endpoints')
    return {
      authentication: {
        loginEndpoint: `${sim.url}/${sim.settings.isStack ? 'adfs' : ''}`,
        audiences: [sim.audience],
      },
    };
  const [, tenant] = url.pathname.split('/');
  const base = `${sim.url}/${tenant}`;
  if (url.pathname.endsWith('openid-configuration'))
    return {
      issuer: base,
      authorization_endpoint: `${base}/oauth2/authorize`,
      token_endpoint: `${base}/oauth2/token`,
      jwks_uri: `${base}/keys`,
    };
  if (!url.pathname.endsWith('/oauth2/token')) refuse(404, 'NotFound');
  const form = Object.fromEntries(new URLSearchParams(String(bytes)));
  const { application, user } = logins;
  const isKnown =
    form.grant_type === 'password'
      ? form.username === user.username && form.password === user.password
      : form.client_id === application.client_id && form.client_secret === application.client_secret;
  if (!isKnown || tenant !== (sim.settings.isStack ? 'adfs' : logins.tenant))
    return sim.reply(401, {
      error: 'invalid_client',
      error_description: 'AADSTS7000215: Invalid client secret provided.',
    });
  const part = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
  const account = form.grant_type === 'password' && {
    id_token: `${part({})}.${part({ sub: 'ann', oid: 'ann', tid: tenant })}.`,
    client_info: part({ uid: 'ann', utid: tenant }),
  };
  return {
    token_type: 'Bearer',
    expires_in: 3600,
    access_token: sim.issueToken(form.scope.split(' ')[0]),
    ...account,
  };
}
