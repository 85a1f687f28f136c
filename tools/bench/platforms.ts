import { deepStrictEqual } from 'node:assert';
import { execFileSync, spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { empty, pairedRuns, report, runOnce } from './measure.js';
import { type Benchmarks, GiB, MiB, output, result, work } from './workspace.js';

const providers = ['vsphere', 'ovirt'];
const pathOf = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));

interface Served {
  /** The commands that work on the simulator. */
  ours: string[];
  curl: string[];
  /** Of the disk of the first machine. */
  sha256: string;
  /** Since the last call. */
  countRequests(): Promise<number>;
}

async function withSimulator(
  provider: string,
  { machines, diskBytes }: { machines: number; diskBytes: number },
  benchmark: (served: Served) => Promise<void>,
): Promise<void> {
  const script = [pathOf('../../test/support/serve-platform.ts'), provider, `${machines}`, `${diskBytes}`];
  const server = spawn(process.execPath, ['--import=tsx', ...script], { stdio: ['pipe', 'pipe', 'inherit'] });
  const lines = createInterface(server.stdout)[Symbol.asyncIterator]();
  const [file, authority] = [join(work, 'connection.json'), join(work, 'ca.pem')];
  try {
    const { connection, curl, sha256 } = JSON.parse((await lines.next()).value);
    writeFileSync(file, JSON.stringify(connection));
    writeFileSync(authority, connection.cacert);
    await benchmark({
      ours: [process.execPath, pathOf('read-source.mjs'), provider, file],
      curl: ['curl', '--silent', '--fail', '--noproxy', '*', '--cacert', authority, ...curl],
      sha256,
      async countRequests() {
        server.stdin.write('\n');
        return Number((await lines.next()).value);
      },
    });
  } finally {
    server.stdin.end();
  }
}

export const platformBenchmarks: Benchmarks = {
  async inventory() {
    console.log('Listing machines. Target: requests grow by page, not by machine.');
    for (const provider of providers)
      for (const machines of [50, 500, 5000])
        await withSimulator(provider, { machines, diskBytes: MiB }, async ({ ours, countRequests }) => {
          const { seconds, peakMiB, stdout } = await runOnce({ command: [...ours, 'list'] });
          deepStrictEqual(Number(stdout), machines);
          const cost = `${await countRequests()} requests, ${seconds} s, ${Math.round(peakMiB)} MiB`;
          console.log(`  ${machines} on ${provider}: ${cost}`);
        });
  },

  async download() {
    const diskBytes = 4 * GiB;
    for (const provider of providers)
      await withSimulator(provider, { machines: 1, diskBytes }, async ({ ours, curl, sha256 }) => {
        for (const command of [
          [...ours, 'read', result],
          [...curl, '--output', result],
        ]) {
          empty(output);
          await runOnce({ command });
          deepStrictEqual(String(execFileSync('sha256sum', [result])).split(' ')[0], sha256);
        }
        empty(output);
        const peer = { command: [...curl, '--output', '/dev/null', '--write-out', '%{size_download}'] };
        const samples = await pairedRuns([{ command: [...ours, 'read'] }, peer], { pairs: 5, warmUps: 0 });
        for (const { stdout } of samples.flat()) deepStrictEqual(Number(stdout), diskBytes);
        report(`Reading a disk of 4 GiB from ${provider} over HTTPS, against curl`, samples, '1.25×');
      });
  },
};
