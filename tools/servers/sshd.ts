import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, untilListening } from './ports.js';

/** A real OpenSSH server on loopback. */
export interface Sshd {
  port: number;
  /** The path of the key that lets `root` and `tester` in. */
  identity: string;
  /** The path of a `known_hosts` that trusts it on any port. */
  knownHosts: string;
  /** Of `tester`, who needs it for sudo. */
  password: string;
  /** The ids of the agents that run from its users' homes. */
  agents(): number[];
  stop(): Promise<void>;
}

// Its accounts exist only in its own mount namespace.
const isolate = `
for file in passwd shadow sudoers; do mount --bind "$1/$file" "/etc/$file"; done
mount -t tmpfs tmpfs /run
mkdir /run/sshd
exec /usr/sbin/sshd -D -E "$1/log" -f "$1/config"`;

function commandLineOf(pid: string): string {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'utf8');
  } catch {
    return '';
  }
}

/** The processes whose command line starts with a path in `folder`. */
export function processesFrom(folder: string): number[] {
  return readdirSync('/proc')
    .filter((pid) => /^\d+$/.test(pid) && commandLineOf(pid).startsWith(`${folder}/`))
    .map(Number);
}

/** Needs root. All its files go in `folder`. `settings` are lines of sshd_config that win over ours. */
export async function startSshd(folder: string, settings: string[] = []): Promise<Sshd> {
  const at = (name: string): string => join(folder, name);
  const write = (name: string, lines: string[], mode = 0o644): void =>
    writeFileSync(at(name), `${lines.join('\n')}\n`, { mode });
  const [port, password] = [await freePort(), 'correct horse'];
  for (const home of ['root', 'tester']) mkdirSync(at(home), { recursive: true });
  chmodSync(folder, 0o755);
  execFileSync('chown', ['4242', at('tester')]);
  for (const [name, type] of [
    ['id', 'ed25519'],
    ['host', 'ed25519'],
    ['host-ecdsa', 'ecdsa'],
  ] as const)
    execFileSync('ssh-keygen', ['-q', '-N', '', '-t', type, '-f', at(name)]);
  const hash = execFileSync('openssl', ['passwd', '-6', '-stdin'], {
    input: password,
    encoding: 'utf8',
  }).trim();
  write('passwd', [
    `root:x:0:0::${at('root')}:/bin/sh`,
    `tester:x:4242:100::${at('tester')}:/bin/sh`,
    'sshd:x:4243:100::/:/bin/false',
  ]);
  write('shadow', ['root:*:20000::::::', `tester:${hash}:20000::::::`], 0o600);
  write('sudoers', ['Defaults !fqdn', 'tester ALL=(ALL) ALL'], 0o440);
  write('known_hosts', [`[127.0.0.1]:* ${readFileSync(at('host.pub'), 'utf8')}`]);
  write('config', [
    ...settings,
    ...[
      `ListenAddress 127.0.0.1:${port}`,
      `HostKey ${at('host')}`,
      `HostKey ${at('host-ecdsa')}`,
      'PidFile none',
    ],
    ...[`AuthorizedKeysFile ${at('id.pub')}`, 'StrictModes no', 'UsePAM no', 'PermitOpen 127.0.0.1:*'],
  ]);
  const child = spawn('unshare', ['--mount', 'sh', '-ec', isolate, 'sh', folder], {
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  const exited = once(child, 'exit');
  await untilListening({ port });
  return {
    ...{ port, password, identity: at('id'), knownHosts: at('known_hosts') },
    agents: () => processesFrom(folder),
    async stop() {
      child.kill();
      await exited;
    },
  };
}
