import { realpathSync } from 'node:fs';
import { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, expect, vi } from 'vitest';
import { listeningPorts } from './servers.js';

/**
 * Where connections were kept from going. Importing this file keeps a test file to the servers that it has started
 * with `listen` or on a socket in a scratch folder, so that no vendor's SDK reaches a cloud or a metadata address.
 */
export const strays: string[] = [];

const { connect } = Socket.prototype;
Socket.prototype.connect = function (...args) {
  const { host, port, path } = args.flat()[0];
  if (path?.startsWith(join(realpathSync(tmpdir()), 'drover-test-'))) return connect.apply(this, args);
  if (host === '127.0.0.1' && listeningPorts.has(Number(port))) return connect.apply(this, args);
  strays.push(path ?? `${host}:${port}`);
  throw new Error(`${strays.at(-1)} is no simulator`);
};

// Nor may the user's own logins be found.
const hideLogins = () => {
  vi.unstubAllEnvs();
  for (const name of Object.keys(process.env))
    if (/^(OCI|AZURE|MSAL)_/.test(name)) vi.stubEnv(name, undefined);
  for (const name of ['HOME', 'USERPROFILE']) vi.stubEnv(name, '/nonexistent');
};
hideLogins();

afterEach(() => {
  hideLogins();
  expect(strays.splice(0)).toEqual([]);
});

afterAll(() => {
  Socket.prototype.connect = connect;
  // The next file in this process that imports this one must run it again.
  vi.resetModules();
});
