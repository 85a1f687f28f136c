import { existsSync, readFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { drover, startDrover } from '../../../test/support/command.js';
import { expectSame, readImage, sampleDisk } from '../../../test/support/disks.js';
import { MiB, scratch } from '../../../test/support/files.js';
import { ova } from '../../../tools/samples/ova.js';

const odd = '$(touch x); {{ y }}';
const disks = [sampleDisk(MiB), sampleDisk(MiB, 2)];
const exports = { 'in/web.ova': ova('web', [disks[0]]), 'in/odd.ova': ova(odd, [disks[1]]) };
const head = `source: in
target: out
maps: { network_map: { VM Network: null } }
skipGuestConversion: true
`;

test('plan check names each mistake by file and line, and plan run refuses it', async () => {
  const at = scratch({
    ...exports,
    'plan.yaml': `${head}vms:\n  - name: web\n    targetPowerState: maybe\n  - wob\n`,
  });
  const [check, run] = await Promise.all(
    ['check', 'run'].map((verb) => drover('plan', verb, at('plan.yaml'))),
  );
  expect([check.status, run.status, existsSync(at('out'))]).toEqual([1, 2, false]);
  expect(check.stdout).toMatch(
    /plan.yaml:7: error: .*web: ready, becomes web, 1 MiB.*plan.yaml:8: error: .*Did you mean "web".*at most 1 MiB/s,
  );
});

test('the list that inspect prints runs as a plan, with progress, a report, and hooks to which a name is text', async () => {
  const hooks = `hooks: [{ step: PostHook, name: tell, command: 'echo "moved $DROVER_VM_NAME"' }]\n`;
  const { stdout: list } = await drover(
    'inspect',
    scratch(exports)('in'),
    '-q',
    "name != 'web'",
    '-o',
    'planvms',
  );
  const at = scratch({ ...exports, 'plan.yaml': `${head}${hooks}vms: list.yaml\n`, 'list.yaml': list });
  const { status, stdout, stderr } = await drover('plan', 'run', at('plan.yaml'));
  expect([status, stderr]).toEqual([
    0,
    expect.stringMatching(/Cutting over.*Copying.*post hooks.*Succeeded/s),
  ]);
  expect(stdout).toMatch(/succeeded, as .*in 1 sync; verified identical\n.*plan: 1 succeeded; sent/s);
  const [{ json: report }, logs] = await Promise.all([
    drover('plan', 'status', at('plan.yaml'), '--json'),
    drover('plan', 'logs', at('plan.yaml'), '--vm', odd),
  ]);
  expectSame(await readImage(report.vms[0].deployed.details.disks[0].path), disks[1]);
  expect([logs.stdout, existsSync(at('x'))]).toEqual([`${odd}: PostHook tell passed\nmoved ${odd}\n`, false]);
});

test('a warm plan in one process takes a cancellation and a cutover from others, and is then removed', async () => {
  const at = scratch({ ...exports, 'plan.yaml': `${head}type: warm\nvms: [web, ${JSON.stringify(odd)}]\n` });
  const { child, output, done } = startDrover(['plan', 'run', at('plan.yaml'), '--json']);
  onTestFinished(() => void child.kill());
  await expect.poll(() => output.stderr.match(/Restore point 1/g)?.length, { timeout: 60_000 }).toBe(2);
  await Promise.all([
    drover('plan', 'cancel', at('plan.yaml'), '--vm', odd),
    drover('plan', 'cutover', at('plan.yaml'), '--vm', 'web'),
  ]);
  const { status, json } = await done;
  expect([status, json.vms.map(({ state }) => state)]).toEqual([0, ['succeeded', 'cancelled']]);
  expect((await drover('plan', 'remove', at('plan.yaml'))).status).toBe(0);
  expect(readFileSync(at('out/web/web.xml'), 'utf8')).toContain('<name>web</name>');
});
