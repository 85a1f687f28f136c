import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch, sharedData } from '../../../../test/support/files.js';
import { readEndpoint } from '../../src/files/read-plan.js';
import { loadPlugin, read } from './support.js';

const login = 'url: https://engine.example.com, username: admin';
const ovirt = `provider: ovirt\nconnection: {${login}, password: x}\ndefaults: c.conf\n`;

async function open(files, role = 'target', options = {}) {
  const at = scratch(files);
  const { provider, concerns } = await readEndpoint(role, at('e.yaml'), { loadPlugin, env: {}, ...options });
  return { ...provider.given, said: concerns.map(({ origin, message }) => `${origin.line}: ${message}`) };
}
const failure = (files, role) =>
  open(files, role).then(
    () => 'It was read.',
    ({ code, message }) => `${code} ${message.replace(/\/\S*drover-test-\w+\//g, '')}`,
  );

test('one section of coriolis.conf serves both roles, and keys of neither are reported', async () => {
  const conf = [
    '[DEFAULT]',
    'site = Paris',
    '[OVIRT_migration_provider]',
    '; as installed',
    'Default_Cluster = $site',
    'default_storage_domain = ""',
    '\tdefault_os_release\t=\t"other_linux"',
    'default_migr_template_password_map = linux: pa$$word,',
    '    windows: other',
    'force_power_off: True',
    'allow_untrusted = yes',
    'minion_pool = a',
    '[database]',
    'connection = mysql://',
    '[ovirt_migration_provider]',
    'vm_pool = a # ours',
  ].join('\n');
  const files = { 'e.yaml': ovirt, 'c.conf': conf };
  const [source, target] = [await open(files, 'source'), await open(files)];
  expect(target.options).toEqual({
    cluster: 'Paris',
    os_release: 'other_linux',
    migr_template_password_map: { linux: 'pa$word', windows: 'other' },
    vm_pool: 'a # ours',
  });
  expect([source.options, source.connection.allow_untrusted]).toEqual([{ force_power_off: true }, true]);
  expect(source.said).toEqual(['12: minion_pool has no effect: ovirt has no such option.']);
  expect(target.said).toEqual([...source.said, expect.stringMatching(/^16: What looks like a comment/)]);
});

test('an option wins over a default, and an override over both, under any of its names', async () => {
  const files = {
    'e.yaml': `${ovirt}options: {default_cluster: own, vm_pool: own, os_release: ""}`,
    'c.conf': '[ovirt_migration_provider]\ncluster = conf\nvm_pool = conf\nos_release = conf',
  };
  const { options } = await open(files, 'target', { overrides: () => ({ default_vm_pool: 'flag' }) });
  expect(options).toEqual({ cluster: 'own', vm_pool: 'flag', os_release: 'conf' });
});

test.each([
  ['[lxd_migration_provider]', /1: There is no section \[ovirt_migration_provider\]/],
  ['[ovirt_migration_provider]\ncluster = “a”', /c.conf:2: Not valid INI. It has typographic quotes/],
  ['[ovirt_migration_provider]\nhunter2', /c.conf:2: Not valid INI. Write "\[section\]"[^2]*$/],
  ['[ovirt_migration_provider]\n\ndefault_delete_protected = x', /c.conf:3: ovirt options: delete_protected/],
])('the defaults %j are reported', async (conf, expected) => {
  const said = await open({ 'e.yaml': ovirt, 'c.conf': conf }).then(
    (result) => result.said.join(),
    ({ message }) => message,
  );
  expect(said).toMatch(expected);
});

test.each([
  ['0123', '0123'],
  ['1234', '1234'],
  ['True', 'True'],
  ['{fromFile: secrets/password}', ' pass word'],
  ['{fromEnv: PASSWORD}', '{fromFile: x}'],
])('the password %s is text', async (written, password) => {
  const files = {
    'e.yaml': `provider: ovirt\nconnection: {${login}, password: ${written}}`,
    'secrets/password': '\ufeff pass word\r\n',
  };
  const { connection } = await open(files, 'source', { env: { PASSWORD: '{fromFile: x}' } });
  expect(connection.password).toBe(password);
});

test("an endpoint's problems are listed with their own files and lines, and no secret", async () => {
  const files = {
    'e.yaml': 'provider: ovirt\nconnection: c.json\noptions: {cluster:hunter2: 1}\noption: 1',
    'c.json': '{\n"url": "https://a:hunter2@engine",\n"password": {"fromEnv": "ABSENT"},\n"usrname": "a"}',
  };
  const message = await failure(files);
  expect(message.split('\n  ')).toEqual([
    'INVALID_INPUT Invalid target:',
    'c.json:1: ovirt connection: username needs a value.',
    'c.json:2: ovirt connection: url: must hold no user or password',
    'c.json:3: The variable ABSENT is empty or not set. Set it for password.',
    'c.json:4: ovirt connection: unknown key "usrname". Did you mean "username"?',
    expect.stringContaining('e.yaml:3: ovirt options: unknown key "cluster:…"'),
    'e.yaml:4: There is an unknown key "option". Did you mean "options"?',
  ]);
  expect(message).not.toContain('hunter2');
});

test.each([
  [{}, /^NOT_FOUND/],
  [{ 'e.yaml': '' }, /e.yaml:1: This file must hold one mapping/],
  [{ 'e.yaml': 'provider: ova' }, /e.yaml:1: The provider "ova" cannot be a target/],
  [
    { 'e.yaml': 'provider: ovirt\nconnection: https://a:hunter2@b' },
    /e.yaml:2: connection must be a mapping[^2]*$/,
  ],
])('the endpoint in %j is refused', async (files, expected) => {
  expect(await failure(files)).toMatch(expected);
});

test("the caller's defaults replace a plan's, and a map is located in the target's file", async () => {
  const section = (cluster) => `[ovirt_migration_provider]\ncluster = ${cluster}`;
  const files = {
    'plan.yaml': 'source: a.ova\ntarget: to.yaml\ndefaults: plan.conf\nvms: [a]',
    'to.yaml': `provider: ovirt\nconnection: {${login}, password: x}\noptions: options.json`,
    'options.json': '{"network_map": {\n"VM Network": "lan"}}',
    'plan.conf': section('plan'),
  };
  const plan = await read(files);
  expect([plan.said, plan.target.given.options.cluster]).toEqual([[], 'plan']);
  expect(plan.where('maps', 'network_map', 'VM Network')).toBe('options.json:2');
  const defaults = scratch({ 'c.conf': section('caller') })('c.conf');
  expect((await read(files, { defaults })).target.given.options.cluster).toBe('caller');
});

test('text from a variable or from coriolis.conf serves an option that takes no text', async () => {
  const files = {
    'e.yaml': 'provider: ova\nconnection: {path: a}\noptions: {cpu_count: {fromEnv: N}}\ndefaults: c.conf',
    'c.conf': '[ova_migration_provider]\nverify_manifest = False\ndeployment_option = 4',
  };
  const { options } = await open(files, 'source', { env: { N: '6' } });
  expect(options).toMatchObject({ cpu_count: 6, verify_manifest: false, deployment_option: '4' });
});

const manuals = sharedData('reference');
test.skipIf(!manuals)("the examples of Coriolis's manuals load", async () => {
  // Their line ends are lost, and are put back after comments and before keys.
  function example(number, pattern) {
    const name = readdirSync(manuals).find((each) => each.startsWith(number));
    const lines = readFileSync(join(manuals, name), 'utf8').split('\n');
    return lines.find((line) => pattern.test(line)).replace(/ \|$/, '');
  }
  const json = (number, pattern) => example(number, pattern).replace(/( \/\/ .*?) (?="\w+":)/g, '$1\n');
  const conf = (number) =>
    example(number, /^\[\w+_provider\]/).replace(
      / (?=#)|(?<![#'"]|\b(?:with|when|if)) (?=[a-z\d_]+ = )/g,
      '\n',
    );
  const openstack = {
    'e.yaml': [
      'provider: openstack',
      'connection: {auth_url: "https://keystone.example.com", username: a, password: b, project_name: c}',
      'options: options.json',
      'defaults: c.conf',
    ].join('\n'),
    'c.conf': `${conf('004').replace(' ...', '')}\n${conf('005')}`,
  };
  expect(await open({ ...openstack, 'options.json': json('004', /^\{.*"network_map"/) })).toMatchObject({
    said: [],
    options: { delete_disks_on_vm_termination: false, data_transfer_mechanism: 'HTTPS' },
  });
  expect(
    await open({ ...openstack, 'options.json': json('005', /^\{.*"custom_os_type_map"/) }, 'source'),
  ).toMatchObject({
    said: [],
    options: { coriolis_backups_options: { export_image: 'bionic' }, cinder_ceph_timeout: 30 },
  });
  const engine = { 'e.yaml': 'provider: ovirt\nconnection: c.json\ndefaults: c.conf', 'c.conf': conf('002') };
  expect(await open({ ...engine, 'c.json': json('002', /^\{ "url"/) })).toMatchObject({
    said: [],
    connection: { allow_untrusted: true },
    options: { cluster: 'Default', migr_template_map: { windows: 'WS2016' } },
  });
});
