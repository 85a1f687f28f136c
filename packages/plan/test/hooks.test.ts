import { spawn } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { DroverError } from '@drover/core';
import { memoryStore } from '@drover/testkit';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parse } from 'yaml';
import { savedForms, scratch } from '../../../test/support/files.js';
import { commandHook } from '../src/hooks/command-hook.js';
import { documentsOf, workloadOf } from '../src/hooks/documents.js';
import { functionHook } from '../src/hooks/function-hook.js';
import { jobHook } from '../src/hooks/job-hook.js';
import { playbookHook } from '../src/hooks/playbook-hook.js';
import { isRunning, nicWith, oddName, pidsIn, run, subjectOf } from './support/hooks.js';

const shell = (script, options = {}) => commandHook({ command: ['sh', '-c', script], ...options });
const printing = (...texts) => functionHook({ run: ({ write }) => texts.map((text) => write(text)) });
const failure = (code, text) => ({ code, message: expect.stringContaining(text), retryable: false });
const runnerWith = (prepare) => ({ prepare, check: async () => [], deleteResource: vi.fn(async () => {}) });

function programs(files) {
  const at = scratch(files);
  for (const name of Object.keys(files)) chmodSync(at(name), 0o755);
  return at;
}

describe('documents', () => {
  test("a workload has Forklift's keys, and the target once there is one", () => {
    const disks = [{ id: 'd', name: 'web.vmdk', sizeBytes: 4096, bus: 'scsi', backend: 'ds1' }];
    const { vm } = subjectOf('web', { nics: [nicWith('fe80::1', '2001:db8::7', '192.0.2.7')], disks });
    const deployed = { id: 'new', name: 'web-2', details: { namespace: 'a' } };
    expect(workloadOf(vm)).not.toHaveProperty('target');
    expect(workloadOf(vm, deployed)).toMatchObject({
      vm: {
        ...{ id: 'vm-1', name: 'web', ipaddress: '192.0.2.7', powerstate: 'poweredOn', memorymb: 512 },
        guestnetworks: [{ ip: 'fe80::1' }, { ip: '2001:db8::7' }, { ip: '192.0.2.7', network: 'lan' }],
        nics: [{ mac: '52:54:00:12:34:56', network: { id: 'lan' } }],
        disks: [{ file: 'web.vmdk', capacity: 4096, datastore: { id: 'ds1' } }],
      },
      target: deployed,
    });
  });

  test.each([
    [['169.254.0.9', '2001:db8::7'], '2001:db8::7'],
    [['fe80::1', '127.0.0.1'], ''],
  ])('of the addresses %j, a hook gets "%s"', (addresses, ipaddress) => {
    expect(subjectOf('web', { nics: [nicWith(...addresses)] }).workload.vm).toMatchObject({ ipaddress });
  });

  test.each(['1.1', '1.2'])('text stays text in YAML %s, with no tag', (version) => {
    const texts = [
      'on',
      'no',
      'y',
      '1:30',
      '52:54:00:12:34:56',
      '010',
      '0o7',
      '~',
      '',
      '<<',
      '=',
      'null',
      'a\n b\n',
    ];
    const plan = {
      ...Object.fromEntries(texts.map((text) => [text, text])),
      others: [1.5, true, null, 'é\u0085\u007f'],
    };
    const text = documentsOf({ plan, workload: {} })['plan.yml'];
    expect(parse(text, { version })).toEqual(plan);
    expect(text).not.toMatch(/[!\u0085\u007f]/);
  });

  test.each([oddName, '{% raw %}', '{# a #}', '#jinja2:variable_start_string:"<"'])(
    '%s is marked unsafe',
    (name) => {
      expect(documentsOf(subjectOf(name))['workload.yml']).toContain(
        `name: !unsafe ${JSON.stringify(name)}\n`,
      );
    },
  );
});

test.each([
  [() => functionHook({ run: 'x' }), 'run: must be a function'],
  [() => functionHook({ run() {}, deadline: 5 }), 'deadlineMs'],
  [() => functionHook({ run() {}, deadlineMs: 2 ** 31 }), 'under 24 days'],
  [() => commandHook({ command: 'ls -l' }), 'must be a list'],
  [() => commandHook({ command: [] }), 'must start with a program'],
  [() => commandHook({ command: ['ls', 'a\0'] }), 'NUL'],
  [() => playbookHook({ playbook: 'hooks/stop.yml' }), 'content'],
  [() => playbookHook({ playbook: ' \n' }), 'playbook'],
  [() => jobHook({ runner: undefined, image: 'a' }), 'such as kubevirt'],
  [() => jobHook({ runner: runnerWith(() => {}) }), 'give a playbook'],
])('wrong options are refused: %#', (create, text) => {
  expect(create).toThrow(expect.objectContaining(failure('INVALID_INPUT', text)));
});

describe('running', () => {
  test('a function gets the subject, and its output is kept when it fails', async () => {
    const hook = functionHook({
      name: 'drain',
      run({ write, vm, step }) {
        write(`${step} ${vm.name}`);
        throw new Error('busy');
      },
    });
    expect(await run(hook)).toMatchObject({
      output: 'PreHook web',
      error: failure('UNEXPECTED', 'The pre hook "drain" failed: busy'),
    });
  });

  test('a function that ignores its deadline is left behind', async () => {
    const hook = functionHook({ deadlineMs: 5, run: () => new Promise(() => {}) });
    expect((await run(hook)).error).toMatchObject(failure('TIMEOUT', 'did not finish in 0.005 s'));
  });

  test('a hook that is cancelled beforehand does not run', async () => {
    const work = vi.fn();
    const { error } = await run(functionHook({ run: work }), { signal: AbortSignal.abort() });
    expect([error.code, work.mock.calls]).toEqual(['ABORTED', []]);
  });

  test('P5: a hook that cannot be launched is tried three times, and fails with the cause', async () => {
    const runner = runnerWith(
      vi.fn(async (_request, { resources }) => {
        await resources.track('files');
        throw new DroverError('UNTRUSTED_HOST', 'The certificate has expired.');
      }),
    );
    const { error } = await run(jobHook({ runner, image: 'a' }));
    expect(error).toMatchObject(
      failure('UNTRUSTED_HOST', 'launched in 3 tries: The certificate has expired.'),
    );
    expect([runner.prepare, runner.deleteResource].map(({ mock }) => mock.calls.length)).toEqual([3, 3]);
  });

  test('P5: a launch may succeed later, and what was launched is never repeated', async () => {
    const lost = new DroverError('CONNECTION_FAILED', 'Lost.', { retryable: true });
    const work = vi.fn().mockRejectedValue(lost);
    const runner = runnerWith(vi.fn().mockRejectedValueOnce(lost).mockResolvedValue({ run: work }));
    for (const hook of [jobHook({ runner, image: 'a' }), functionHook({ run: work })])
      expect((await run(hook)).error).toMatchObject(failure('CONNECTION_FAILED', 'failed: Lost.'));
    expect(work).toHaveBeenCalledTimes(2);
  });

  test('secrets are blanked in the output, the error and events, also once they are replaced', async () => {
    const [events, tokens] = [[], ['first-token']];
    const hook = functionHook({
      run({ write }) {
        for (const text of ['first-', 'token']) write(text);
        tokens[0] = 'second-token';
        throw new Error('second-token was refused');
      },
    });
    const { output, error } = await run(hook, {
      secrets: () => tokens,
      onEvent: (event) => events.push(event),
    });
    expect([output, events.at(-1).type]).toEqual(['[secret]', 'step-fail']);
    expect(JSON.stringify([events, error.message, error.cause.message])).not.toContain('token');
  });

  test.each([300, 2000])('of %i KiB of output the ends are kept, with no part of a secret', async (size) => {
    const secret = 'QZ'.repeat(509);
    const { output } = await run(printing('start', ...Array(size).fill(`ééé${secret}`), 'end'), {
      secrets: () => [secret],
    });
    expect(output).not.toMatch(/[QZ\ufffd]/);
    const long = (await run(printing('start', ...Array(size).fill('é'.repeat(512)), 'end'))).output;
    expect(long).toMatch(
      /^starté{65000,}\n\[The middle of \d+ bytes of output is left out.\]\né{65000,}end$/,
    );
    expect(Buffer.byteLength(long)).toBeLessThanOrEqual(256 * 1024);
  });
});

describe('commands', () => {
  test('a name stays text in variables, files and arguments, in a private folder that then goes', async () => {
    const script = `pwd; stat -c %a .; ls | xargs; printf '%s\\n' "$1" "$DROVER_VM_NAME" > /dev/stderr
      echo $DROVER_STEP $DROVER_PLAN_NAME $DROVER_VM_ID $DROVER_VM_ADDRESS $DROVER_TARGET_NAME $OWN $API_TOKEN
      cat "$DROVER_WORKLOAD_JSON"; echo; cat "$DROVER_PLAN_FILE"`;
    const subject = subjectOf(oddName, { deployed: { id: 'new', name: 'web-2', details: {} } });
    const command = ['sh', '-c', script, 'sh', '$DROVER_STEP *'];
    const { output, error } = await run(commandHook({ command, env: { OWN: 'own', API_TOKEN: 'hunter2' } }), {
      subject,
    });
    const [folder, ...lines] = output.split('\n');
    expect([error, existsSync(folder)]).toEqual([undefined, false]);
    expect(lines).toEqual([
      '700',
      'plan.json plan.yml workload.json workload.yml',
      '$DROVER_STEP *',
      oddName,
      'PostHook wave-1 vm-1 192.0.2.7 web-2 own [secret]',
      JSON.stringify(subject.workload),
      ...['metadata:', '  name: "wave-1"', ''],
    ]);
  });

  test('with cwd, a relative program is found there, and nothing is written there', async () => {
    const at = programs({ 'go.sh': '#!/bin/sh\npwd; test -s "$DROVER_WORKLOAD_FILE"' });
    const { output, error } = await run(commandHook({ command: ['./go.sh'], cwd: at() }));
    expect([output, error, readdirSync(at())]).toEqual([`${at()}\n`, undefined, ['go.sh']]);
  });

  test.each([
    ['echo no room >&2; exit 3', 'sh exited with status 3. Its output ends:\n  no room'],
    ['kill -KILL $$', 'sh was ended by SIGKILL.'],
  ])('%s fails, runs once and leaves no child', async (script, text) => {
    const at = scratch();
    const { error } = await run(shell(`sleep 60 & echo $! >> pids; ${script}`, { cwd: at() }));
    expect(error).toMatchObject(failure('PLATFORM_FAILED', text));
    expect(pidsIn(at('pids')).map(isRunning)).toEqual([false]);
  });

  test('check names why a program cannot run', async () => {
    const at = programs({
      good: '#!/bin/sh\n',
      crlf: '#!/bin/sh\r\n',
      bom: '\ufeff#!/bin/sh\n',
      odd: '#!/no/perl\n',
      plain: '',
    });
    chmodSync(at('plain'), 0o644);
    const said = async (program, cwd = at()) =>
      (await commandHook({ command: [program], cwd }).check({})).map(({ message }) => message).join();
    expect(await said('./good')).toBe('');
    expect(await said('./good', at('absent'))).toContain('There is no folder');
    for (const [program, text] of Object.entries({
      './crlf': 'Windows line ends',
      './bom': 'byte-order mark',
      './odd': 'needs /no/perl',
      './plain': 'chmod +x',
      './absent': 'There is no program',
      'ls -l': 'an item of its own',
    }))
      expect(await said(program)).toContain(text);
  });

  test('P5: a program that is missing is tried again', async () => {
    const at = programs({ late: '#!/bin/sh\necho ran' });
    chmodSync(at('late'), 0o644);
    const onEvent = ({ type }) => type === 'step-retry' && chmodSync(at('late'), 0o755);
    expect((await run(commandHook({ command: [at('late')] }), { onEvent })).output).toBe('ran\n');
  });

  test('a cancellation ends the whole tree, and no other process', async () => {
    const at = programs({ child: '#!/bin/sh\necho $$ >> pids; exec sleep 60' });
    const [stop, store, other] = [new AbortController(), memoryStore(), spawn('sleep', ['60'])];
    onTestFinished(() => void other.kill());
    const script = `trap 'echo asked to end; exit' TERM; echo $$ >> pids
      ./child & (trap '' TERM; exec ./child) & setsid ./child & (./child &); (setsid env -i ./child &); wait`;
    const running = run(shell(script, { cwd: at() }), { signal: stop.signal, store });
    await expect.poll(() => pidsIn(at('pids')), { timeout: 60_000 }).toHaveLength(6);
    stop.abort();
    expect(await running).toMatchObject({ output: 'asked to end\n', error: { code: 'ABORTED' } });
    expect([pidsIn(at('pids')).filter(isRunning), isRunning(other.pid)]).toEqual([[], true]);
    expect(await store.peek('hook', 'journal')).toBeUndefined();
  });

  test("a successful hook's daemon lives on, and does not hold the run up", async () => {
    const { output, error } = await run(shell('sleep 600 & echo $!'));
    onTestFinished(() => void process.kill(Number.parseInt(output, 10)));
    expect([error, isRunning(Number(output))]).toEqual([undefined, true]);
  });
});

describe('playbooks', () => {
  test('one is read however it was saved, and gets its arguments', async () => {
    const PATH = `${programs({ 'ansible-playbook': '#!/bin/sh\ncat "$1"; echo "$2"' })()}:${process.env.PATH}`;
    for (const [, saved] of savedForms('- hosts: é\n').slice(0, 3)) {
      // Its name is that of one of our files.
      const playbook = { path: scratch({ 'plan.yml': saved })('plan.yml') };
      const { output } = await run(playbookHook({ playbook, env: { PATH }, args: ['-v'] }));
      expect([output, readFileSync(playbook.path)]).toEqual(['- hosts: é\n-v\n', saved]);
    }
  });

  test('check names a missing Ansible and a missing file', async () => {
    const at = scratch();
    expect(
      await playbookHook({ playbook: { path: at('a.yml') }, env: { PATH: at() } }).check({}),
    ).toMatchObject([
      { code: 'missing-program', message: expect.stringContaining('apt-get install ansible-core') },
      { code: 'not-found', message: expect.stringContaining(at('a.yml')) },
    ]);
  });
});
