import type { WorkerLogin, WorkerRequest } from '../contracts/worker.js';
import type { WorkerKeys } from './keys.js';

export interface Credentials {
  request: WorkerRequest;
  login: WorkerLogin;
}

/** The host key is ours as well, so the very first connection is verified. */
export function credentialsOf({ user, host }: WorkerKeys, username = 'drover'): Credentials {
  const config = {
    users: [
      {
        name: username,
        shell: '/bin/sh',
        sudo: 'ALL=(ALL) NOPASSWD:ALL',
        ssh_authorized_keys: [user.publicKey],
      },
    ],
    ssh_pwauth: false,
    ssh_keys: { ed25519_private: host.privateKey, ed25519_public: host.publicKey },
    package_update: false,
    package_upgrade: false,
  };
  // JSON is YAML.
  const cloudInit = `#cloud-config\n${JSON.stringify(config, null, 2)}\n`;
  return {
    request: { cloudInit, username, publicKey: user.publicKey, hostKey: host },
    login: { username, privateKey: user.privateKey, hostKeys: [host.publicKey] },
  };
}
