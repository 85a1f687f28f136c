import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { fileStore } from '@drover/core';
import { expect, onTestFinished, test } from 'vitest';
import { repository, scratch } from '../../../test/support/files.js';
import { useSshd } from '../../../test/support/ssh.js';
import { commandHook } from '../src/hooks/command-hook.js';
import { functionHook } from '../src/hooks/function-hook.js';
import { playbookHook } from '../src/hooks/playbook-hook.js';
import { isRunning, oddName, pidsIn, run, subjectOf } from './support/hooks.js';

const sshd = useSshd('OpenSSH');
const patiently = (look) => expect.poll(look, { timeout: 60_000 });

test('a playbook loads both files, reaches the machine over SSH, and its name stays text', async () => {
  const at = scratch();
  const playbook = `
- hosts: localhost
  gather_facts: false
  tasks:
    - include_vars: { file: plan.yml, name: plan }
    - include_vars: { file: workload.yml, name: workload }
    - add_host:
        name: "{{ workload.vm.ipaddress }}"
        groups: vms
        ansible_user: root
        ansible_port: ${sshd.port}
        words: "{{ plan.metadata.name }} {{ workload.vm.name }} {{ workload.vm.guestnetworks[0].ip }}"
- hosts: vms
  gather_facts: false
  tasks:
    - raw: printf '%s\\n' {{ words | quote }} "$SSH_CONNECTION" > ${at('said')}
`;
  const subject = subjectOf(oddName);
  subject.workload.vm.ipaddress = '127.0.0.1';
  const env = {
    ANSIBLE_HOME: at('ansible'),
    ANSIBLE_SSH_ARGS: `-F none -o ControlMaster=auto -o ControlPersist=2s -o UserKnownHostsFile=${sshd.knownHosts}`,
  };
  const { output, error } = await run(
    playbookHook({ playbook, env, args: ['--private-key', sshd.identity] }),
    { subject },
  );
  expect([error, output]).toEqual([undefined, expect.stringMatching(/127.0.0.1 +: ok=1/)]);
  expect(readFileSync(at('said'), 'utf8').split('\n')).toEqual([
    `wave-1 ${oddName} 192.0.2.7`,
    expect.stringMatching(new RegExp(` 127.0.0.1 ${sshd.port}$`)),
    '',
  ]);
  expect(existsSync(`${sshd.folder}/root/x`)).toBe(false);
});

test('a playbook file needs no include_vars, finds what lies beside it, and leaves its folder alone', async () => {
  const out = scratch();
  const home = scratch({
    'site.yml': `
- hosts: localhost
  gather_facts: false
  roles: [report]
- hosts: localhost
  gather_facts: false
  vars: { plan: its own }
  tasks: [fail: { msg: "{{ plan }}" }]`,
    'roles/report/tasks/main.yml': `
- copy:
    dest: ${out('seen')}
    content: "{{ [workload, plan, common, lookup('file', 'note.txt') | shout] | to_json }}"`,
    'filter_plugins/shout.py': 'class FilterModule:\n  def filters(self): return {"shout": str.upper}\n',
    'group_vars/all.yml': 'common: kept',
    'files/note.txt': 'beside',
    'workload.yml': 'vm: stale',
  });
  const listing = () => readdirSync(home(), { recursive: true }).toSorted();
  const [before, subject] = [
    listing(),
    subjectOf(oddName, { description: '{% if %} é\u0085\u007f\u2028\n' }),
  ];
  subject.plan.spec = { on: 'on', no: 'no', time: '1:30', day: '2026-01-01', '=': '=', '{{ key }}': '{# #}' };
  const env = { ANSIBLE_HOME: out('ansible'), ANSIBLE_REMOTE_TMP: out('remote') };
  const { error } = await run(playbookHook({ playbook: { path: home('site.yml') }, env }), { subject });
  expect(error.message).toMatch(/ansible-playbook exited with status 2.*"msg": "its own"/s);
  expect(JSON.parse(readFileSync(out('seen'), 'utf8'))).toEqual([
    subject.workload,
    subject.plan,
    'kept',
    'BESIDE',
  ]);
  expect([listing(), readFileSync(home('workload.yml'), 'utf8')]).toEqual([before, 'vm: stale']);
});

test('a deadline ends a tree that keeps forking and ignores SIGTERM', async () => {
  const at = scratch();
  const script = `trap '' TERM; while :; do (setsid env -i sh -c 'echo $$ >> pids; exec sleep 60' &); sleep 0.1; done`;
  const { error } = await run(commandHook({ command: ['sh', '-c', script], cwd: at(), deadlineMs: 3000 }));
  expect([error.code, pidsIn(at('pids')).length > 0, pidsIn(at('pids')).filter(isRunning)]).toEqual([
    'TIMEOUT',
    true,
    [],
  ]);
});

test('the next run ends the processes of a killed one, and deletes its folder', async () => {
  const hooks = `${repository}/packages/plan/src/hooks`;
  const at = scratch({
    'tmp/kept': '',
    'main.mts': `
      import { fileStore } from '${repository}/packages/core/src/index.js';
      import { commandHook } from '${hooks}/command-hook.js';
      import { runHook } from '${hooks}/run-hook.js';
      process.chdir(process.argv[2]);
      process.env.TMPDIR = 'tmp';
      const command = ['sh', '-c', '(setsid sleep 60 & echo $! >> pids); echo $$ >> pids; exec sleep 60'];
      await runHook(commandHook({ command, cwd: '.' }), JSON.parse(process.argv[3]), { store: fileStore('state'), key: 'hook' });`,
  });
  const child = spawn(
    process.execPath,
    ['--import', 'tsx', at('main.mts'), at(), JSON.stringify(subjectOf())],
    {
      cwd: repository,
      stdio: ['ignore', 'ignore', 'inherit'],
    },
  );
  onTestFinished(() => void child.kill('SIGKILL'));
  await patiently(() => pidsIn(at('pids'))).toHaveLength(2);
  child.kill('SIGKILL');
  await once(child, 'exit');
  const left = () => [pidsIn(at('pids')).filter(isRunning).length, readdirSync(at('tmp')).length - 1];
  expect(left()).toEqual([2, 1]);
  const next = functionHook({ run: ({ write }) => write(left().join()) });
  expect((await run(next, { store: fileStore(at('state')) })).output).toBe('0,0');
});
