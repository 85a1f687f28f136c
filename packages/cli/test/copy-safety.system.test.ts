import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { openImage, openImageWriter } from '@drover/formats';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startDrover } from '../../../test/support/command.js';
import { expectSame, failsWith } from '../../../test/support/disks.js';
import { KiB, MiB, noise, scratch } from '../../../test/support/files.js';
import { useSshd } from '../../../test/support/ssh.js';
import { qcow2 } from '../../formats/test/support/builders.js';
import { serving } from '../../nbd/test/support/disks.js';
import { copy } from '../src/commands/copy.js';

const sshd = useSshd('simulated');
const disk = noise(1, MiB);

/** Copies in this process. `meanwhile` runs once the copy is under way. */
async function copyHere(from, to, { meanwhile = () => {}, ...flags } = {}) {
  let hasRun = false;
  const show = ({ type, task }) => {
    if (type !== 'progress' || task !== 'copy' || hasRun) return;
    hasRun = true;
    meanwhile();
  };
  const login = { identity: [sshd.identity], knownHosts: [sshd.knownHosts] };
  const invocation = { flags: { ...login, ...flags }, signal: new AbortController().signal, show };
  return (await copy(from, to, invocation)).json;
}

const backdate = (path) => utimesSync(path, 1000, 1000);

function writeUnseen(path, content) {
  writeFileSync(path, content, { flag: 'r+' });
  backdate(path);
}

describe.each([
  ['this host', (path) => path],
  ['an SSH host', (path) => sshd.url(path)],
])('on %s', (_, address) => {
  test('a backing file that is rewritten in mid-copy, with its mtime put back, leaves the target as it was', async () => {
    const at = scratch({
      'top.qcow2': qcow2(disk, { parent: disk, backing: 'base.raw' }),
      'base.raw': disk,
      to: 'old',
    });
    backdate(at('base.raw'));
    const meanwhile = () => writeUnseen(at('base.raw'), noise(2, MiB));
    await failsWith(
      copyHere(address(at('top.qcow2')), at('to'), { meanwhile }),
      'SOURCE_CHANGED',
      'base.raw',
    );
    expect([readFileSync(at('to'), 'utf8'), readdirSync(at()).length]).toEqual(['old', 3]);
  });
});

test('with state, a source that changes is reported, and the next copy mends the target', async () => {
  const at = scratch({ from: disk });
  const meanwhile = () => writeUnseen(at('from'), noise(2, MiB));
  await failsWith(
    copyHere(at('from'), at('to'), { state: at('state'), meanwhile }),
    'SOURCE_CHANGED',
    'torn',
  );
  await copyHere(at('from'), at('to'), { state: at('state') });
  expectSame(readFileSync(at('to')), noise(2, MiB));
});

test('a target that was written to is mended, also with its mtime put back, and with state from the middle of a copy', async () => {
  const at = scratch({ from: disk });
  const sync = async (meanwhile?) => {
    const { bytesWritten } = await copyHere(at('from'), at('to'), { state: at('state'), meanwhile });
    expectSame(readFileSync(at('to')), disk);
    return bytesWritten;
  };
  await sync();
  backdate(at('to'));
  expect(await sync()).toBe(0);
  writeUnseen(at('to'), 'harm');
  expect(await sync()).toBe(64 * KiB);
  const filter = (path) => !path.endsWith('.lease');
  await sync(() => cpSync(at('state'), at('backup'), { recursive: true, filter }));
  writeUnseen(at('to'), 'harm');
  rmSync(at('state'), { recursive: true });
  cpSync(at('backup'), at('state'), { recursive: true });
  expect(await sync()).toBe(64 * KiB);
});

test('a second copy to one target is refused by any spelling, until the first is killed', async () => {
  const at = scratch({ from: noise(1, 8 * MiB) });
  mkdirSync(at('out'));
  symlinkSync('out/to', at('link'));
  const first = startDrover([
    'copy',
    at('from'),
    sshd.url(at('out/to')),
    '--bandwidth',
    '10K',
    ...sshd.flags,
  ]);
  onTestFinished(() => void first.child.kill('SIGKILL'));
  await vi.waitFor(() => expect(existsSync(at('out/.to.drover-partial'))).toBe(true), 60_000);
  await failsWith(copyHere(at('from'), at('link')), 'LEASE_HELD', 'Another copy');
  await failsWith(copyHere(at('from'), `${at('out')}/../out/to`, { state: at('state') }), 'LEASE_HELD');
  first.child.kill('SIGKILL');
  // Its agent ends a moment later.
  await vi.waitFor(() => copyHere(at('from'), at('link')), 60_000);
  expectSame(readFileSync(at('out/to')), noise(1, 8 * MiB));
  expect(readdirSync(at('out'))).toEqual(['to']);
});

test('a second copy to one export is refused', async () => {
  const at = scratch({ from: disk, served: disk });
  const reader = await openImage(at('served'));
  const writer = await openImageWriter(at('served'), { format: 'raw' });
  onTestFinished(() => Promise.all([reader.close(), writer.close()]));
  const uri = (await serving({ disk: { reader, writer } })).uri('disk');
  const results = await Promise.allSettled([copyHere(at('from'), uri), copyHere(at('from'), uri)]);
  expect(results.flatMap(({ reason }) => reason?.code ?? [])).toEqual(['LEASE_HELD']);
});

test('a half-written file that is not ours is never moved into place', async () => {
  const at = scratch({ from: disk, other: 'half' });
  const meanwhile = () => renameSync(at('other'), at('.to.drover-partial'));
  await failsWith(copyHere(at('from'), at('to'), { meanwhile }), 'IO_FAILED', 'another copy');
  expect(existsSync(at('to'))).toBe(false);
});
