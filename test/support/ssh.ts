import { spawn } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import ssh2 from 'ssh2';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { startLink } from '../../tools/servers/link.js';
import { processesFrom, startSshd } from '../../tools/servers/sshd.js';

export function newKey() {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'prime256v1' });
  const pem = privateKey.export({ format: 'pem', type: 'sec1' });
  const parsed = ssh2.utils.parseKey(pem);
  return {
    pem,
    blob: parsed.getPublicSSH(),
    line: `${parsed.type} ${parsed.getPublicSSH().toString('base64')}`,
  };
}

function serveCommand(session, channel, command, env) {
  const child = spawn('/bin/sh', ['-c', command], { env, cwd: env.HOME });
  channel.pipe(child.stdin.on('error', () => {}));
  child.stdout.pipe(channel, { end: false });
  child.stderr.pipe(channel.stderr, { end: false });
  session.on('signal', (_, __, { name }) => child.kill(`SIG${name}`));
  child.on('close', (code, signal) => {
    channel.exit(code ?? signal.slice(3));
    channel.end();
  });
  const hangUp = () => [child.stdin, child.stdout, child.stderr].map((stream) => stream.destroy());
  channel.on('error', () => {}).on('close', hangUp);
  return hangUp;
}

/** An SSH server that needs only Node. It runs commands as this user, and forwards to loopback alone. */
export async function startSimulatedSshd(
  folder,
  { acceptsKey, hostKey = newKey(), path = process.env.PATH } = {},
) {
  const [user, password] = [newKey(), 'correct horse'];
  const env = {
    HOME: folder,
    PATH: `${folder}/bin:${dirname(process.execPath)}:${path}`,
    SSH_CONNECTION: '127.0.0.1 1 127.0.0.1 2',
  };
  const clients = new Set();
  const server = new ssh2.Server({ hostKeys: [hostKey.pem] }, (client) => {
    const hangUps = [];
    clients.add(client.setNoDelay(true));
    client.on('error', () => {}).on('close', () => hangUps.map((hangUp) => hangUp()));
    client.on('authentication', (login) => {
      const isKnown =
        login.method === 'publickey' && (acceptsKey?.(login.key.data) ?? login.key.data.equals(user.blob));
      if (isKnown || login.password === password) login.accept();
      else login.reject(['publickey', 'password']);
    });
    client.on('session', (accept) => {
      const session = accept();
      session.on('exec', (start, _, { command }) =>
        hangUps.push(serveCommand(session, start(), command, env)),
      );
    });
    client.on('tcpip', (accept, reject, { destIP, destPort }) => {
      if (destIP !== '127.0.0.1') return reject();
      const socket = connect({ host: destIP, port: destPort, noDelay: true }).once('error', reject);
      hangUps.push(() => socket.destroy());
      socket.on('connect', () => {
        const channel = accept().on('error', () => {});
        socket
          .off('error', reject)
          .on('error', () => channel.close())
          .pipe(channel)
          .pipe(socket);
      });
    });
  });
  await once(server.listen(0, '127.0.0.1')._srv, 'listening');
  const [identity, knownHosts] = [join(folder, 'id'), join(folder, 'known_hosts')];
  writeFileSync(identity, user.pem);
  writeFileSync(knownHosts, `[127.0.0.1]:* ${hostKey.line}\n`);
  return {
    ...{ port: server.address().port, identity, knownHosts, password },
    agents: () => processesFrom(folder),
    async stop() {
      server.close();
      for (const client of clients) client.end();
    },
  };
}

/** One server for a whole test file, so that the agent is installed once. */
export function useSshd(kind: 'simulated' | 'OpenSSH', settings?) {
  const sshd = {};
  beforeAll(async () => {
    const folder = mkdtempSync(join(tmpdir(), 'drover-sshd-'));
    Object.assign(
      sshd,
      { folder },
      await (kind === 'OpenSSH' ? startSshd : startSimulatedSshd)(folder, settings),
    );
    sshd.flags = ['--identity', sshd.identity, '--known-hosts', sshd.knownHosts];
    sshd.url = (path, port = sshd.port) => `ssh://root@127.0.0.1:${port}${path}`;
  });
  afterAll(async () => {
    await sshd.stop();
    rmSync(sshd.folder, { recursive: true, force: true });
  });
  return sshd;
}

export async function linkTo(port, roundTripMs?) {
  const link = await startLink(port, roundTripMs);
  onTestFinished(link.close);
  return link;
}

export function killAgents(sshd) {
  for (const pid of sshd.agents()) {
    try {
      process.kill(pid, 'SIGKILL');
    } catch {
      // It has just ended.
    }
  }
}
