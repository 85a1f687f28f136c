import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { toDroverError } from '@drover/core/toolkit';
import type { Host, HostTransport, SshLogin } from '@drover/transport';
import type { Flags, Invocation } from '../flags.js';
import { type Account, parseAccount } from './address.js';

async function readKeys({ identity }: Flags): Promise<Buffer[]> {
  const read = (path: string): Promise<Buffer> =>
    readFile(path).catch((error: unknown) => Promise.reject(toDroverError(error, `Reading ${path}`)));
  if (identity) return Promise.all(identity.map(read));
  const usual = ['id_ed25519', 'id_ecdsa', 'id_rsa'].map((name) =>
    read(join(homedir(), '.ssh', name)).catch(() => []),
  );
  return (await Promise.all(usual)).flat();
}

async function loginOf(account: Account, flags: Flags): Promise<SshLogin> {
  const { env } = process;
  const shared = {
    privateKey: await readKeys(flags),
    passphrase: env.DROVER_SSH_PASSPHRASE,
    agent: (!flags.identity && env.SSH_AUTH_SOCK) || undefined,
    knownHosts: flags.knownHosts,
    verifyHostKey: flags.verifyHostKey,
  };
  // A jump host has no business seeing the password.
  let jump: SshLogin | undefined;
  for (const hop of flags.jump?.split(',') ?? []) jump = { ...parseAccount(hop), ...shared, jump };
  return { ...account, ...shared, password: env.DROVER_SSH_PASSWORD, jump };
}

/** The SSH hosts of one command. Two addresses on one account share its agent, and so its HTTPS port. */
export class Hosts {
  private readonly hosts: Host[] = [];
  private readonly transports = new Map<string, HostTransport>();

  constructor(private readonly invocation: Invocation) {}

  async open(account: Account): Promise<HostTransport> {
    const key = JSON.stringify(account);
    const transport = this.transports.get(key) ?? (await this.connect(account));
    this.transports.set(key, transport);
    return transport;
  }

  async close(): Promise<void> {
    await Promise.all(this.hosts.map((host) => host.close()));
  }

  private async connect(account: Account): Promise<HostTransport> {
    const { flags, signal, show } = this.invocation;
    const { connectHost } = await import('@drover/transport');
    const host = await connectHost(await loginOf(account, flags), { sudo: flags.sudo, signal });
    this.hosts.push(host);
    return host.openTransport({
      mechanism: flags.dataTransferMechanism ?? (flags.httpsPort ? 'https' : 'ssh'),
      ...flags.httpsPort,
      compression: flags.compression,
      cacheFolder: flags.remoteCache,
      runtimes: flags.remoteNode === undefined ? undefined : [flags.remoteNode],
      signal,
      onEvent: (event) => show(event),
    });
  }
}
