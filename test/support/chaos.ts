import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statfsSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../tools/servers/ports.js';
import { run, startDrover } from './command.js';
import { expectSame } from './disks.js';
import { KiB, MiB, noise, scratch } from './files.js';
import { killAgents, linkTo, useSshd } from './ssh.js';

const faults = ['controller', 'agent', 'connection', 'full disk'];
const sizeBytes = 24 * MiB + 512;
const pool = noise(1, 2 * sizeBytes);

/** The fault, the direction and the mechanism go round with the seed, so any 16 in a row cover every mix. */
const scenarioOf = (seed) => ({
  seed,
  fault: faults[seed % 4],
  direction: seed & 4 ? 'pull' : 'push',
  mechanism: seed & 8 ? 'https' : 'ssh',
});

/** Copies a disk, changes it, breaks the next copy at a random byte, changes it again or back, and resumes. */
async function survive(sshd, { seed, fault, direction, mechanism }) {
  const dice = noise(seed + 1000, 4096);
  let rolls = 0;
  const below = (limit) => dice.readUInt32LE(4 * rolls++) % limit;
  const changed = (disk, pieces) => {
    const next = Buffer.from(disk);
    for (let piece = 0; piece < pieces; piece++) {
      const [offset, length, start] = [below(sizeBytes - 2 * MiB), 64 * KiB + below(MiB), below(sizeBytes)];
      if (piece % 5 === 4) next.fill(0, offset, offset + length);
      else pool.copy(next, offset, start, start + length);
    }
    return next;
  };

  const at = scratch();
  const target = `${sshd.smallDisk}/${seed}`;
  mkdirSync(target);
  onTestFinished(() => rmSync(target, { recursive: true }));
  const httpsPort = await freePort();
  const [ssh, https] = [await linkTo(sshd.port), await linkTo(httpsPort)];
  const link = mechanism === 'ssh' ? ssh : https;
  const sides =
    direction === 'push'
      ? [at('source'), sshd.url(`${target}/disk`, ssh.port)]
      : [sshd.url(at('source'), ssh.port), `${target}/disk`];
  const copy = (disk) => {
    writeFileSync(at('source'), disk);
    const route = mechanism === 'https' ? ['--https-port', `${https.port}:${httpsPort}`] : [];
    return startDrover(['copy', ...sides, '--state', at('state'), '--json', ...sshd.flags, ...route]);
  };

  const first = changed(Buffer.alloc(sizeBytes), 4);
  if (below(3) > 0) expect((await copy(first).done).status).toBe(0);
  const second = changed(first, 40);
  if (fault === 'full disk') {
    const { bavail, bsize } = statfsSync(target);
    run('fallocate', '-l', `${bavail * bsize - below(4 * MiB)}`, `${target}/filler`);
  }
  const broken = copy(second);
  let wasHit = false;
  link.after(64 * KiB + below(6 * MiB), () => {
    wasHit = true;
    ({ controller: () => broken.child.kill('SIGKILL'), agent: () => killAgents(sshd), connection: link.cut })[
      fault
    ]?.();
  });
  const { status, json, stderr } = await broken.done;
  link.after(Number.POSITIVE_INFINITY, () => {});
  if (fault === 'full disk') expect(json).toMatchObject({ error: { code: 'NO_SPACE' } });
  else if (fault === 'controller') expect([wasHit, status]).toEqual([true, null]);
  else {
    expect({ status, stderr }).toEqual({ status: 0, stderr: expect.stringContaining('Connecting again') });
    expectSame(readFileSync(`${target}/disk`), second);
  }
  rmSync(`${target}/filler`, { force: true });

  // The hard case is the source going back to what the target held before.
  const last = [first, second, changed(second, 5)][below(3)];
  const resumed = await copy(last).done;
  expect(resumed.status, resumed.stderr).toBe(0);
  expectSame(readFileSync(`${target}/disk`), last);
  await vi.waitFor(() => expect(sshd.agents()).toEqual([]), 10_000);
  expect(readdirSync(target)).toEqual(['disk']);
  expect(readdirSync(at('state'), { recursive: true }).filter((name) => /\.(lease|tmp)$/.test(name))).toEqual(
    [],
  );
}

/** A real server, and a filesystem small enough to fill. Runs one test for each seed. */
export function testSeeds(seeds) {
  const smallDisk = mkdtempSync(join(tmpdir(), 'drover-small-'));
  // Mounted first, since the server's mount namespace starts as a copy of ours.
  beforeAll(() => void run('mount', '-t', 'tmpfs', '-o', 'size=64m', 'tmpfs', smallDisk));
  afterAll(() => {
    run('umount', smallDisk);
    rmSync(smallDisk, { recursive: true });
  });
  const sshd = useSshd('OpenSSH');
  beforeAll(async () => {
    writeFileSync(`${sshd.folder}/first`, 'installs the agent');
    await startDrover(['copy', sshd.url(`${sshd.folder}/first`), `${sshd.folder}/second`, ...sshd.flags])
      .done;
  });
  test.each(seeds.map(scenarioOf))(
    'seed $seed: a $direction over $mechanism survives the fault $fault',
    (scenario) => survive({ ...sshd, smallDisk }, scenario),
  );
}
