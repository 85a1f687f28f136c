import { execFileSync } from 'node:child_process';
import {
  closeSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { noise } from '../samples/tiny-vm.js';
import { startLink } from '../servers/link.js';
import { makeCertificates, startNbdServer } from '../servers/nbd.js';
import { freePort } from '../servers/ports.js';
import { type Sshd, startSshd } from '../servers/sshd.js';
import { type Contender, empty, median, pairedRuns, report, runOnce, type Sample } from './measure.js';
import {
  type Benchmarks,
  drover,
  GiB,
  guest,
  MiB,
  output,
  result,
  same,
  sparseFile,
  work,
} from './workspace.js';

const pieceBytes = 64 * 1024;
const overHttps = ['--https-port', '0'];
const state = ['--state', join(output, 'state')];

const address = (port: number, path: string): string => `ssh://root@127.0.0.1:${port}${path}`;

const copy = (sshd: Sshd, from: string, to: string, ...flags: string[]): string[] => [
  ...[...drover, 'copy', from, to, '--json', ...state, ...flags],
  ...['--identity', sshd.identity, '--known-hosts', sshd.knownHosts],
];

const push = (sshd: Sshd, from: string, ...flags: string[]): Contender => ({
  command: copy(sshd, from, address(sshd.port, result), ...flags),
  check: same(from),
});

function rsync(sshd: Sshd, from: string, to: string, ...flags: string[]): Contender {
  const ssh = `ssh -F /dev/null -p ${sshd.port} -i ${sshd.identity} -o UserKnownHostsFile=${sshd.knownHosts}`;
  return { command: ['rsync', ...flags, '-e', ssh, from, `root@127.0.0.1:${to}`], check: same(from, to) };
}

/** With the agent and its runtime already cached. */
const withSshd = (benchmark: (sshd: Sshd) => Promise<void>) => async (): Promise<void> => {
  const folder = mkdtempSync(join(tmpdir(), 'drover-bench-'));
  const sshd = await startSshd(folder);
  try {
    empty(output);
    await runOnce(
      push(
        sshd,
        sparseFile('empty.raw', MiB, () => undefined),
      ),
    );
    await benchmark(sshd);
  } finally {
    await sshd.stop();
    rmSync(folder, { recursive: true });
  }
};

/** Rewrites 8 MiB in 128 pieces, spread over the disk. */
function change(path: string, seed: number): void {
  const fd = openSync(path, 'r+');
  const data = noise(seed, 8 * MiB);
  for (let piece = 0; piece < 128; piece++)
    writeSync(
      fd,
      data,
      piece * pieceBytes,
      pieceBytes,
      piece * 32 * MiB + ((seed * 37 + piece * 11) % 512) * pieceBytes,
    );
  closeSync(fd);
}

function peakMiBOf(pid: number): number {
  try {
    return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) / 1024;
  } catch {
    return 0;
  }
}

export const networkBenchmarks: Benchmarks = {
  ssh: withSshd(async (sshd) => {
    const samples = await pairedRuns([push(sshd, guest.raw), rsync(sshd, guest.raw, result, '-S')], {
      output,
      pairs: 5,
    });
    report('First copy over SSH, against rsync -S', samples, '0.3×');
  }),

  delta: withSshd(async (sshd) => {
    const [ourSource, theirSource, theirCopy] = ['ours.raw', 'theirs.raw', 'rsync.raw'].map((name) => {
      execFileSync('cp', ['--sparse=always', guest.raw, join(output, name)]);
      return join(output, name);
    }) as [string, string, string];
    const changing = (source: string, contender: Contender, seed = 0): Contender => ({
      ...contender,
      prepare: () => change(source, ++seed),
    });
    await runOnce(push(sshd, ourSource));
    const peer = changing(
      theirSource,
      rsync(sshd, theirSource, theirCopy, '--inplace', '--no-whole-file', '--ignore-times'),
    );
    const samples = await pairedRuns([changing(ourSource, push(sshd, ourSource)), peer], { pairs: 5 });
    report('8 MiB changed, against rsync --inplace --no-whole-file', samples, '0.15×');

    const link = await startLink(sshd.port);
    const counted = { command: copy(sshd, ourSource, address(link.port, result)), check: same(ourSource) };
    await runOnce(counted);
    link.bytes = 0;
    await runOnce(changing(ourSource, counted, 100));
    console.log(
      `  ${(link.bytes / MiB).toFixed(2)} MiB crossed TCP, both ways and with SSH's own. Target: 11 MiB.`,
    );
    await link.close();
  }),

  https: withSshd(async (sshd) => {
    const [certificates, served] = [makeCertificates(join(work, 'certificates')), join(work, 'served.raw')];
    const prepare = (): void => {
      writeFileSync(served, '');
      truncateSync(served, 4 * GiB);
    };
    prepare();
    const server = await startNbdServer('nbdkit', [
      '--tls=require',
      `--tls-certificates=${certificates}`,
      'file',
      served,
    ]);
    const uri = `nbds://127.0.0.1:${server.port}/?tls-certificates=${certificates}`;
    const peer = { command: ['nbdcopy', '--flush', guest.raw, uri], prepare, check: same(guest.raw, served) };
    const samples = await pairedRuns([push(sshd, guest.raw, ...overHttps), peer], {
      output,
      pairs: 9,
    }).finally(server.stop);
    report('First copy over HTTPS, against nbdcopy --flush to nbdkit with TLS', samples, '1.0×');
  }),

  latency: withSshd(async (sshd) => {
    const httpsPort = await freePort();
    const linksOf = (roundTripMs: number) =>
      Promise.all([startLink(sshd.port, roundTripMs), startLink(httpsPort, roundTripMs)]);
    const [far, near] = [await linksOf(50), await linksOf(0)];
    for (const mechanism of ['SSH', 'HTTPS']) {
      const through = ([ssh, https]: typeof far): Contender => ({
        command: copy(
          sshd,
          guest.raw,
          address(ssh.port, result),
          ...(mechanism === 'SSH' ? [] : ['--https-port', `${https.port}:${httpsPort}`]),
        ),
        check: same(guest.raw),
      });
      const samples = await pairedRuns([through(far), through(near)], { output, pairs: 5, warmUps: 0 });
      report(
        `First copy over ${mechanism} at 50 ms round trip, against no delay`,
        samples,
        '1.43×, which is 70% of the throughput',
      );
      const copying = ({ stderr }: Sample): number => Number(/ in ([\d.]+)s$/m.exec(stderr)?.[1]);
      const share = median(samples.map(([slow, fast]) => copying(fast) / copying(slow)));
      console.log(`  Without starting and logging in, the throughput is ${Math.round(100 * share)}%.`);
    }
    for (const link of [...far, ...near]) await link.close();
  }),

  footprint: withSshd(async (sshd) => {
    // Data in every 256 MiB, so that every page of the ledger is in use.
    const huge = sparseFile('tebibyte.raw', 1024 * GiB, (fd) => {
      for (let piece = 0; piece < 4096; piece++)
        writeSync(fd, noise(piece, MiB / 2), 0, MiB / 2, piece * 256 * MiB);
    });
    const routes = [
      ['to a host over SSH', huge, address(sshd.port, result), []],
      ['to a host over HTTPS', huge, address(sshd.port, result), overHttps],
      ['from a host over SSH', address(sshd.port, huge), result, []],
      ['from a host over HTTPS', address(sshd.port, huge), result, overHttps],
    ] as const;
    console.log('2 GiB in a disk of 1 TiB. Target: 256 MiB on each side, and 50 ms at the 99th percentile.');
    for (const [title, from, to, flags] of routes) {
      empty(output);
      let agentMiB = 0;
      const timer = setInterval(() => {
        agentMiB = Math.max(agentMiB, ...sshd.agents().map(peakMiBOf));
      }, 100);
      const command = copy(sshd, from, to, ...flags).toSpliced(
        1,
        0,
        `--import=${new URL('loop-delay.mjs', import.meta.url)}`,
      );
      const { seconds, peakMiB, stderr } = await runOnce({ command, check: same(huge) }).finally(() =>
        clearInterval(timer),
      );
      console.log(
        `  ${title}: ${seconds} s, ${Math.round(peakMiB)} MiB here and ${Math.round(agentMiB)} MiB there; ${/event loop.*/.exec(stderr)}`,
      );
    }
    rmSync(huge);
  }),
};
