import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { MiB, repository, savedForms, scratch, sharedData } from '../../../../test/support/files.js';
import { ovfDescriptor } from '../../../../tools/samples/ova.js';
import { readPlan } from '../../src/files/read-plan.js';
import { base64, documents, endpoints, loadPlugin, manifest, read, refusal, secret } from './support.js';

const lines = (...each) => `${each.join('\n')}\n`;
const withText = (text, name = 'plan.yaml') => read({ [name]: text }, endpoints);
const refusalOf = (text, name = 'plan.yaml') => refusal({ [name]: text }, endpoints);

describe("the manual's examples", () => {
  const manual = readFileSync(join(repository, 'docs/plan-files.md'), 'utf8');
  const blocks = [...manual.matchAll(/^```(?:yaml|jsonc|ini)\n((?:#|\/\/) (\S+)\n.*?)^```/gms)];
  const files = Object.fromEntries(blocks.map(([, text, name]) => [name, text]));
  const env = { VCENTER_PASSWORD: 'one', OS_PASSWORD: 'two', WEB_PASSPHRASE: 'three' };

  async function expectWave1(saved) {
    const plan = await read(saved, { env, name: 'wave-1' });
    expect(plan).toMatchObject({
      said: [],
      type: 'warm',
      intervalMs: 900_000,
      cutover: new Date('2036-01-31T22:30Z'),
      maps: { network_map: { 'VM Network': 'app', Backup: null }, storage_mappings: { default: 'ssd' } },
      limits: { vms: 10, disksPerHost: 4, bytesPerSecond: 50 * MiB },
      hooks: [{ step: 'PostHook', hook: { name: 'notify.sh', deadlineMs: 120_000 } }],
      vms: [{ name: 'db-01' }, { name: 'web-01', targetName: 'web', dependsOn: ['db-01'], luks: ['three'] }],
      source: { name: 'vsphere', given: { connection: { password: 'one' } } },
      target: { name: 'openstack', given: { connection: { password: 'two', project_name: 'web' } } },
    });
    expect(plan.target.given.options).toEqual({
      flavor_name: 'm1.large',
      migr_network: 'app',
      migr_image_map: { linux: 'debian-12' },
    });
  }

  test('all load', async () => {
    expect(Object.keys(files)).toHaveLength(manual.match(/^```(yaml|jsonc|ini)/gm).length);
    await expectWave1(files);
    expect(await read(files, { env, name: 'wave-3' })).toMatchObject({ said: [], vms: [{ id: 'vm-1042' }] });
    expect((await withText(files['batch-2.yaml'], 'batch-2.yaml')).vms).toEqual([
      { name: 'web-02', targetPowerState: 'on', pvcNameTemplate: '{{.TargetVmName}}-disk-{{.DiskIndex}}' },
    ]);
  });

  test.each(savedForms('').map(([form], index) => [form, index]))('load with %s', (_, index) =>
    expectWave1(
      Object.fromEntries(Object.entries(files).map(([name, text]) => [name, savedForms(text)[index][1]])),
    ),
  );
});

const reference = sharedData('reference/014_11-customizing-individual-vms-planvms-fo.txt');
test.skipIf(!reference)("every PlanVMs example of kubectl mtv's manual loads", async () => {
  // A block follows its line numbers. Some show only fields, and one shows a mistake.
  const all = readFileSync(reference, 'utf8').split('\n');
  const blocks = all.flatMap((line, index) =>
    /^\d+$/.test(line) && !/^\d+$/.test(all[index + 1])
      ? all.slice(index + 1, index + 1 + Number(line)).join('\n')
      : [],
  );
  const examples = blocks.flatMap((block) => {
    if (/^- name/m.test(block)) return block;
    return /^ {2}[a-z]\w+:/m.test(block) ? block.split('\n\n').map((part) => `- name: vm\n${part}`) : [];
  });
  const hook = { playbook: base64('- hosts: localhost\n') };
  const results = [];
  for (const example of examples) {
    const named = [...example.matchAll(/(hook|luks):\n +name: (\S+)\n +namespace: (\S+)/g)];
    const needed = named.map(([, key, name, namespace]) =>
      documents(
        key === 'hook' ? manifest('Hook', name, hook, namespace) : secret(name, { key: 'k' }, namespace),
      ),
    );
    const plan = await read(
      { 'vms.yaml': example, 'more.yaml': ['kind: List\n', ...new Set(needed)].join('---\n') },
      endpoints,
    );
    expect(plan.vms).toHaveLength(example.match(/^- name/gm).length);
    expect(plan.vms.flatMap((vm) => [...(vm.hooks ?? []), ...(vm.luks ?? [])])).toHaveLength(named.length);
    results.push(...plan.said);
  }
  expect(examples).toHaveLength(36);
  expect(results).toEqual(['vms.yaml:5: error: A machine needs a name or an id.']);
});

test('every mistake is a concern with its line, and the rest is read', async () => {
  const plan = await withText(
    lines(
      'interval: 15',
      'limits: {vms: 0, disks: 3}',
      'hooks:',
      '- {step: PreHook, hook: {name: absent}}',
      '- {step: Later, command: [a]}',
      '- {step: posthook, command: [b]}',
      'vms:',
      '- targetName: x',
      '- name: a',
      '  targetname: b',
      '  targetPowerState: maybe',
      '  rdmAsLun: true',
      '  luks: hunter2',
      '  pvcNameTemplate: "{{"',
    ),
  );
  expect(plan.said).toEqual([
    expect.stringMatching(/^plan.yaml:1: error: interval must be a duration with its unit/),
    'plan.yaml:2: error: vms must be a whole number above zero.',
    'plan.yaml:4: error: The files hold no Hook "absent". Add its manifest.',
    'plan.yaml:5: error: step must be one of: PreHook, PostHook.',
    'plan.yaml:8: error: A machine needs a name or an id.',
    'plan.yaml:10: error: There is an unknown key "targetname". Did you mean "targetName"?',
    'plan.yaml:11: error: targetPowerState must be one of: on, off, auto.',
    'plan.yaml:12: warning: rdmAsLun has no effect: no disk is attached as a LUN.',
    'plan.yaml:13: error: luks must be a list, or a mapping with name, fromEnv or fromFile.',
  ]);
  expect(plan).toMatchObject({ name: 'plan', limits: { disks: 3 }, vms: [{ name: 'a' }] });
  const paths = [['vms', 0, 'pvcNameTemplate'], ['vms', 0, 'rootDisk'], ['hooks', 0], ['intervalMs']];
  expect(paths.map((path) => plan.where(...path))).toEqual([14, 9, 6, 1].map((line) => `plan.yaml:${line}`));
});

test('what leaves no definition is one error that lists every problem', async () => {
  const plan = lines('source: {provider: nope}', 'target: absent.yaml', 'vms: [{name: a, nbdeClevis: 7}]');
  expect(await refusal({ 'plan.yaml': plan, 'z.json': '{\n"a" 1}' })).toEqual([
    'plan.yaml:1: The provider "nope" is not installed.',
    expect.stringMatching(/^plan.yaml:2: Reading absent.yaml.*Check the path/),
    'plan.yaml:3: nbdeClevis must be true or false.',
    'z.json:2: Not valid JSON at line 2, column 5. Colon expected.',
  ]);
});

test.each([
  ['interval: 1h 30min', { intervalMs: 5_400_000 }],
  ['interval: 0.5D', { intervalMs: 43_200_000 }],
  ['limits: {bytesPerSecond: 1.5 MiB/s}', { limits: { bytesPerSecond: 1.5 * MiB } }],
  ['cutover: 2036-07-01 9:05+0530', { cutover: new Date('2036-07-01T03:35Z') }],
  ['cutover: 2036-07-01T09:05:07\ntimeZone: America/New_York', { cutover: new Date('2036-07-01T13:05:07Z') }],
  ['type: WARM\nverify: Never\nnbdeClevis: Yes', { type: 'warm', verify: 'never', nbdeClevis: true }],
  ['targetPowerState: on', { targetPowerState: 'on' }],
  ['targetPowerState: true', { targetPowerState: 'on' }],
  ['%YAML 1.1\n---\ntargetPowerState: Off\nname: no', { targetPowerState: 'off', name: 'no' }],
  ['name: 007\ninstanceType: 1e3', { name: '007', instanceType: '1e3' }],
  ['maps: {network_map: {100: 010, b: 20}}', { maps: { network_map: { 100: '010', b: '20' } } }],
])('%j is read', async (text, expected) => {
  expect(await withText(`${text}\nvms: [a]`)).toMatchObject({ ...expected, said: [] });
});

test.each([
  ['cutover: 2036-02-30 10:00', /error: cutover must be a date and a time/],
  ['cutover: "23:30"', /error: cutover must be a date and a time/],
  ['cutover: 2020-01-01T00:00Z', /warning: 2020-01-01T00:00:00.000Z has passed/],
  ['timeZone: Paris', /error: timeZone must be a time zone/],
  ['interval: 5 months', /error: interval must be/],
  ['limits: {bytesPerSecond: 100Mb/s}', /error: bytesPerSecond must be bytes/],
  ['hooks: [{step: PreHook}]', /error: A hook needs a command/],
  ['hooks: [{step: PreHook, image: a}]', /error: memory cannot run an image/],
  ['hooks: [{step: PreHook, playbook: absent.yml}]', /error: Reading absent.yml/],
  ['luks: {fromEnv: ABSENT}', /error: The variable ABSENT is empty or not set/],
  ['scripts: [{name: a.bat, content: x}]', /error: A script for Windows must be PowerShell/],
])('%j is reported', async (text, expected) => {
  expect((await withText(`vms: [a]\n${text}`)).said).toEqual([expect.stringMatching(expected)]);
});

test.each([
  ['a.yaml', 'vms:\n\t- name: a', /^a.yaml:2: .*indented with a tab/],
  ['a.yaml', '- name: “web 1”', /^a.yaml:1: .*typographic quotes/],
  ['a.yaml', '- name: a\n\u00a0\u00a0targetName: b', /^a.yaml:2: .*no-break/],
  ['a.yaml', 'vms:\n– name: a', /^a.yaml:2: .*typographic dash/],
  ['a.yaml', '- name: a\n  pvcNameTemplate: {{.VmName}}', /^a.yaml:2: Put quotes around/],
  ['a.yaml', 'luks: {name: a,hunter2}', /^a.yaml:1: A key has no value/],
  ['a.yaml', '- name: a\n  name: b', /^a.yaml:2: The key "name" is already on line 1/],
  ['a.yaml', '- name: a\n  luks:\n  - !hunter2', /^a.yaml:3: .*starts with "!"/],
  ['a.yaml', '- name: a\n  luks:\n  - *hunter2', /^a.yaml:3: .*starts with "\*"/],
  ['a.yaml', '- name: a\n  luks:\n  - &hunter2', /^a.yaml:3: .*starts with "&"/],
  ['a.yaml', '- name: a\n  luks: ["hunter2\n', /^a.yaml:\d: Not valid YAML/],
  ['a.json', '[\n{“name”: "hunter2"}]', /^a.json:2: .*typographic quotes/],
  ['a.json', "[{'name': 'hunter2'}]", /^a.json:1: .*double quotes/],
  ['a.json', '[{"name": "a",\n"name": "b"}]', /^a.json:2: The key "name" is already on line 1/],
  ['a.json', '['.repeat(100_000), /^a.json:1: .*more than 64 levels/],
  ['a.yaml', `a: ${'['.repeat(65)}${']'.repeat(65)}`, /^a.yaml:1: .*more than 64 levels/],
  ['a.yaml', Buffer.from('- name: größe', 'latin1'), /^a.yaml cannot be read as utf-8/],
  ['a.yaml', Buffer.alloc(16 * MiB + 1, '#'), /^a.yaml is over 16 MiB/],
  ['a.json', '```json\n[]\n```', /^a.json:1: .*Markdown/],
  ['a.yaml', '', /hold no plan/],
])('bad file %# gets a message that names the cause', async (name, content, expected) => {
  const problems = await refusalOf(content, name);
  expect(problems[0]).toMatch(expected);
  expect(problems.join()).not.toContain('hunter2');
});

test('aliases may not multiply without end, nor nest too deep', async () => {
  const chain = (count, width) =>
    Array.from({ length: count }, (_, n) => `- &a${n + 1} [${Array(width).fill(`*a${n}`)}]`);
  expect((await refusalOf(lines('- &a0 x', ...chain(12, 9))))[0]).toMatch(/Aliases add more than 32 MiB/);
  expect((await refusalOf(lines('- &a0 x', ...chain(70, 1))))[0]).toMatch(/more than 64 levels/);
});

test('5,000 machines that share an anchor and a Hook load', async () => {
  const first = '- &base {name: first, targetPowerState: on, hooks: [{step: PreHook, hook: {name: h}}]}';
  const rest = Array.from({ length: 4999 }, (_, index) => `- <<: *base\n  name: vm-${index}`);
  const hook = documents(manifest('Hook', 'h', { playbook: base64('- hosts: all\n') }));
  const plan = await read({ 'all.yaml': lines(first, ...rest), 'hook.yaml': hook }, endpoints);
  expect([plan.said, plan.vms.length, plan.where('vms', 4999, 'name')]).toEqual([[], 5000, 'all.yaml:9999']);
  expect(plan.vms[4999]).toEqual({ ...plan.vms[0], name: 'vm-4998' });
});

test('a name that looks like code stays text', async () => {
  const name = '$(touch x); {{ y }}';
  for (const [file, text] of [
    ['a.YML', `- name: ${name}`],
    ['a.JSON', `// machines\n[\n\t{"name": "${name}",}, # one\n]`],
  ])
    expect(await withText(text, file)).toMatchObject({
      name: 'a',
      said: [],
      vms: [{ name }],
      manifest: { metadata: { name: 'a' }, spec: { vms: [{ name }] } },
    });
});

test('files that a plan names are read from its folder, and others are reported', async () => {
  const plan = await read(
    {
      'plan.yaml': lines(
        'vms: lists/vms.yaml',
        'scripts: [a.sh, b.PS1]',
        'hooks:',
        '- {step: PreHook, playbook: play.yml}',
        '- {step: PostHook, command: echo hunter2, env: {A: {fromEnv: A}}}',
      ),
      'lists/vms.yaml': '- name: a\n  luks: [hunter2, {fromFile: keys}, {name: disks}]',
      'lists/keys': 'one\r\n two \r\n',
      'secret.yaml': documents(secret('disks', { a: 'three\n' })),
      'play.yml': '- hosts: all\n  vars: {a: !vault x}',
      'a.sh': 'true',
      'b.PS1': 'dir',
      'old.yaml': '- name: b',
      '._plan.yaml': '\0',
    },
    { ...endpoints, env: { A: 'four' } },
  );
  expect(plan.said).toEqual(['old.yaml:1: warning: This document has no effect: the plan does not use it.']);
  expect(plan.vms).toEqual([{ name: 'a', luks: ['hunter2', 'one', ' two ', 'three\n', 'three'] }]);
  expect(plan.scripts).toEqual([
    { name: 'a.sh', content: 'true', family: 'linux', when: 'morph' },
    { name: 'b.PS1', content: 'dir', family: 'windows', when: 'first-boot' },
  ]);
  expect(plan.hooks.map(({ hook }) => hook.name)).toEqual(['play.yml', 'sh']);
  expect([...plan.hooks[1].hook.secrets()]).toEqual(['four']);
  expect(plan.where('vms', 0, 'luks')).toBe('lists/vms.yaml:2');
  expect(plan.manifest).toEqual({
    kind: 'Plan',
    metadata: { name: 'plan' },
    spec: { vms: [{ name: 'a' }], hooks: [{ step: 'PreHook' }, { step: 'PostHook' }] },
  });
});

test('of several plans, one is chosen by name, and a file that is given twice counts once', async () => {
  const files = { 'a.yaml': 'vms: [a]\n---\nname: second\nvms: [b]' };
  expect(await refusal(files, endpoints)).toEqual([
    'a.yaml:1: "a" is one of 2 plans in the files. Choose one by name.',
    'a.yaml:3: "second" is one of 2 plans in the files. Choose one by name.',
  ]);
  expect((await refusal(files, { ...endpoints, name: 'secnd' }))[0]).toMatch(/Did you mean "second"/);
  const at = scratch(files);
  const plan = await readPlan([at(), at('a.yaml')], { loadPlugin, ...endpoints, name: 'second' });
  expect(plan.vms).toEqual([{ name: 'b' }]);
});

test('a plan with no vms takes the lists beside it, unless they may be those of another', async () => {
  const files = { 'a.yaml': 'source: x', 'empty.yaml': '', 'vms.yaml': '- one\n---\n- two' };
  expect(await read(files, endpoints)).toMatchObject({
    said: ['empty.yaml:1: warning: This file is empty.'],
    vms: [{ name: 'one' }, { name: 'two' }],
  });
  expect((await read({ ...files, 'b.yaml': 'vms: vms.yaml' }, { ...endpoints, name: 'a' })).vms).toEqual([]);
});

test('a PlanVMs list alone needs endpoints', async () => {
  expect(await refusal({ 'vms.yaml': '- name: a' })).toEqual(
    ['source', 'target'].map((role) => expect.stringContaining(`vms.yaml:1: There is no ${role}.`)),
  );
});

test.each(savedForms(ovfDescriptor('wëb', [])))("an OVF with %s is a plan's source", async (_, content) => {
  const files = { 'plan.yaml': 'source: in/VM.OVF\nvms: [wëb]', 'in/VM.OVF': content };
  const { source } = await read(files, { target: endpoints.target });
  const names = [];
  for await (const vm of source.listVms()) names.push(vm.name);
  expect(names).toEqual(['wëb']);
});
