import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { connectHost } from '@drover/transport';
import { onTestFinished } from 'vitest';

export const loginTo = (sshd, more = {}) => ({
  host: '127.0.0.1',
  port: sshd.port,
  username: 'root',
  privateKey: readFileSync(sshd.identity),
  knownHosts: [sshd.knownHosts],
  ...more,
});

export async function hostOf(sshd, login = {}, options = {}) {
  const host = await connectHost(loginTo(sshd, login), options);
  onTestFinished(() => host.close());
  return host;
}

/** `warnings` collects those that the transport emits. */
export async function transportTo(sshd, options = {}, login = {}) {
  const warnings = [];
  const onEvent = ({ severity, message }) => severity === 'warning' && warnings.push(message);
  return {
    warnings,
    ...(await (await hostOf(sshd, login)).openTransport({ httpsPort: 0, onEvent, ...options })),
  };
}

export function overwrite(path, data, offset) {
  const fd = openSync(path, 'r+');
  writeSync(fd, data, 0, data.length, offset);
  closeSync(fd);
}
