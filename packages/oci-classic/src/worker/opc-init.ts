import { DroverError, type WorkerRequest } from '@drover/core';

const write = (content: string, path: string): string =>
  `echo ${Buffer.from(content).toString('base64')} | base64 -d | install -m 600 /dev/stdin ${path}`;

/** Does through opc-init what the request's cloud-init data would. Each line stands alone, and may be run again. */
export function opcInitData({ username, publicKey, hostKey }: WorkerRequest): object {
  if (!publicKey || !hostKey)
    throw new DroverError('CONTRACT_VIOLATION', 'A worker with opc-init was asked for without its keys.');
  const folder = `"$(getent passwd ${username} | cut -d: -f6)/.ssh"`;
  const script = [
    `getent passwd ${username} >/dev/null || useradd -m ${username}`,
    `install -d -m 700 ${folder}`,
    write(`${publicKey}\n`, `${folder}/authorized_keys`),
    `chown -R ${username}: ${folder}`,
    write(`Defaults:${username} !requiretty\n${username} ALL=(ALL) NOPASSWD:ALL\n`, '/etc/sudoers.d/drover'),
    write(hostKey.privateKey, '/etc/ssh/ssh_host_ed25519_key'),
    write(`${hostKey.publicKey}\n`, '/etc/ssh/ssh_host_ed25519_key.pub'),
    `restorecon -R /etc/ssh ${folder} || true`,
    'systemctl --no-block restart sshd',
  ];
  return { 'pre-bootstrap': { script, failonerror: true } };
}
