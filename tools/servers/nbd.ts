import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, untilListening } from './ports.js';

/** Fills a folder as QEMU, nbdkit and libnbd expect it, with certificates for loopback from a new authority. */
export function makeCertificates(folder: string): string {
  mkdirSync(folder, { recursive: true });
  const issue = (name: string, ...extra: string[]): unknown =>
    execFileSync(
      'openssl',
      [
        ...['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '2', '-subj', `/CN=${name}`],
        ...['-keyout', join(folder, `${name}-key.pem`), '-out', join(folder, `${name}-cert.pem`), ...extra],
      ],
      { stdio: 'pipe' },
    );
  issue('ca');
  const signed = [
    '-CA',
    join(folder, 'ca-cert.pem'),
    '-CAkey',
    join(folder, 'ca-key.pem'),
    '-addext',
    'basicConstraints=CA:FALSE',
  ];
  issue('server', ...signed, '-addext', 'subjectAltName=IP:127.0.0.1,DNS:localhost');
  issue('client', ...signed);
  return folder;
}

/** Runs a real NBD server on a loopback port. */
export async function startNbdServer(
  program: 'nbdkit' | 'qemu-nbd',
  args: string[],
): Promise<{ port: number; stop(): Promise<void> }> {
  const port = await freePort();
  const place =
    program === 'nbdkit'
      ? ['--exit-with-parent', '--ipaddr=127.0.0.1']
      : ['--persistent', '--bind=127.0.0.1'];
  const child = spawn(program, [...place, `--port=${port}`, ...args], { stdio: 'ignore' });
  const exited = once(child, 'exit');
  await untilListening({ port });
  return {
    port,
    async stop() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
