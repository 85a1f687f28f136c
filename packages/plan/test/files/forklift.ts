import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { sharedData } from '../../../../test/support/files.js';
import { mountedAt } from '../../src/files/forklift/providers.js';
import { base64, documents, endpoints, manifest, read, refusal, secret } from './support.js';

const ref = (name) => ({ name, namespace: 'mtv' });
const provider = { source: ref('from'), destination: ref('host') };
const playbook = base64('- hosts: localhost\n');
const url = 'https://source.example.com/sdk';

/** A whole set of manifests, each in a file of its name, for a test to change. */
const cluster = () => ({
  plan: manifest('Plan', 'wave', {
    provider: structuredClone(provider),
    map: { network: ref('networks'), storage: ref('storage') },
    targetNamespace: 'web',
    vms: [{ id: 'vm-1', name: 'a', hooks: [{ step: 'PreHook', hook: ref('hook') }] }, { name: 'b' }],
  }),
  from: manifest('Provider', 'from', { type: 'vsphere', url, secret: ref('login') }),
  host: manifest('Provider', 'host', { type: 'openshift', url: '', secret: {} }),
  login: secret('login', { user: 'root', password: 'hunter2', insecureSkipVerify: 'true', url }),
  networks: manifest('NetworkMap', 'networks', {
    provider: structuredClone(provider),
    map: [{ source: { id: 'network-1' }, destination: { type: 'multus', name: 'vlan', namespace: 'infra' } }],
  }),
  storage: manifest('StorageMap', 'storage', {
    provider: structuredClone(provider),
    map: [{ source: { id: 'datastore-1' }, destination: { storageClass: 'fast' } }],
  }),
  hook: manifest('Hook', 'hook', { image: 'runner', playbook, deadline: 90 }),
  migration: manifest('Migration', 'first', {
    plan: ref('wave'),
    cancel: [{ name: 'b' }],
    vmCutover: [{ id: 'vm-1', cutover: '2036-01-02T00:00:00Z' }],
  }),
});
const filesOf = (all) =>
  Object.fromEntries(Object.entries(all).map(([name, each]) => [`${name}.yaml`, documents(each)]));
function changed(change, options) {
  const all = cluster();
  change(all);
  return read(filesOf(all), options);
}

test('a List as kubectl prints it becomes a definition', async () => {
  const all = cluster();
  Object.assign(all.plan.spec, {
    warm: true,
    targetLabels: { tier: '1' },
    targetNodeSelector: { zone: 'a' },
    transferNetwork: { name: 'fast', namespace: 'infra' },
    customizationScripts: ref('scripts'),
  });
  Object.assign(all.plan.spec.vms[0], { luks: { ...ref('keys'), uid: '1', kind: 'Secret' } });
  Object.assign(all.plan.spec.vms[1], { luks: {}, targetName: '' });
  all.plan.metadata.annotations = { 'kubectl.kubernetes.io/last-applied-configuration': '{}', team: 'web' };
  all.plan.status = { conditions: [] };
  all.networks.spec.map.push(
    { source: { name: 'Backup' }, destination: { type: 'ignored' } },
    { source: { id: 'network-2', name: 'VM Network' }, destination: { type: 'pod' } },
  );
  Object.assign(all.storage.spec.map[0].destination, { accessMode: 'ReadWriteMany', volumeMode: 'Block' });
  all.migration.spec.cutover = '2036-01-01T00:00:00Z';
  const data = { '10_win_firstboot_a.ps1': 'dir', '9_linux_firstboot_b.sh': 'ls', '1_linux_run_c.sh': 'id' };
  const scripts = { apiVersion: 'v1', kind: 'ConfigMap', metadata: ref('scripts'), data };
  const list = {
    apiVersion: 'v1',
    kind: 'List',
    items: [...Object.values(all), scripts, secret('keys', { 0: 'open' })],
  };
  const plan = await read({ 'all.yaml': documents(list) });
  expect(plan).toMatchObject({
    said: [],
    name: 'wave',
    type: 'warm',
    preserveStaticIPs: true,
    pvcNameTemplateUseGenerateName: true,
    cutover: new Date('2036-01-01T00:00Z'),
    scripts: [
      { content: 'id', family: 'linux', when: 'morph' },
      { content: 'ls', family: 'linux', when: 'first-boot' },
      { content: 'dir', family: 'windows', when: 'first-boot' },
    ],
  });
  expect(plan.deleteVmOnFailMigration).toBeUndefined();
  expect(plan.vms).toEqual([
    {
      id: 'vm-1',
      name: 'a',
      luks: ['open'],
      cutover: new Date('2036-01-02T00:00Z'),
      hooks: [{ step: 'PreHook', hook: expect.objectContaining({ name: 'hook', deadlineMs: 90_000 }) }],
    },
    { name: 'b', cancelled: true },
  ]);
  expect(plan.maps).toEqual({
    network_map: { 'network-1': 'infra/vlan', Backup: null, 'network-2': 'pod' },
    storage_mappings: { backend_mappings: [{ source: 'datastore-1', destination: 'fast' }] },
  });
  expect(plan.source.given.connection).toEqual({
    url,
    username: 'root',
    password: 'hunter2',
    allow_untrusted: true,
  });
  expect(plan.target.given).toEqual({
    connection: {},
    options: {
      namespace: 'web',
      labels: { tier: '1' },
      node_selector: { zone: 'a' },
      migr_network: 'infra/fast',
      storage_class_modes: { fast: { access_mode: 'ReadWriteMany', volume_mode: 'Block' } },
    },
  });
  expect(plan.manifest).toMatchObject({ metadata: { name: 'wave' }, spec: { targetNamespace: 'web' } });
  expect([plan.manifest.metadata.annotations, plan.manifest.status]).toEqual([{ team: 'web' }, undefined]);
});

test('parts are located in the manifests that they come from', async () => {
  const plan = await changed(() => {});
  const lineAt = (...path) => {
    const { file, line } = plan.locate(path);
    return `${file.split('/').at(-1)} ${readFileSync(file, 'utf8').split('\n')[line - 1].trim()}`;
  };
  expect(lineAt('maps', 'network_map', 'network-1')).toBe('networks.yaml - source:');
  expect(lineAt('maps', 'storage_mappings', 'backend_mappings', 0)).toBe('storage.yaml - source:');
  expect(lineAt('vms', 0, 'hooks', 0)).toBe('plan.yaml - step: PreHook');
  expect(lineAt('vms', 0, 'cutover')).toBe('migration.yaml cutover: 2036-01-02T00:00:00Z');
  expect(plan.where('source')).toBe('from.yaml:1');
});

test('each type of Provider becomes a connection', async () => {
  const from = (type, values, change = () => {}) =>
    changed((all) => {
      all.from.spec.type = type;
      all.login = secret('login', values);
      change(all);
    });
  const ovirt = await from(
    'oVirt',
    { user: 'a', password: 'b', 'ca.crt': '-----BEGIN ', extra: 'c' },
    (all) => {
      all.plan.spec.preserveClusterCpuModel = true;
    },
  );
  expect(ovirt.source.given).toEqual({
    connection: { url, username: 'a', password: 'b', cacert: '-----BEGIN ' },
    options: { preserve_cluster_cpu_model: true },
  });
  expect(ovirt.said).toEqual([expect.stringMatching(/^login.yaml:\d+: warning: extra has no effect/)]);
  expect(ovirt.preserveStaticIPs).toBeUndefined();

  const keys = {
    authType: 'applicationcredential',
    applicationCredentialID: 'a',
    applicationCredentialSecret: 'b',
  };
  const openstack = await from('openstack', keys, (all) => {
    all.storage.spec.map[0].source = { name: 'glance' };
  });
  expect(openstack.source.given.connection).toMatchObject({ auth_url: url, application_credential_id: 'a' });
  expect(openstack.maps.storage_mappings).toEqual({ default: 'fast' });

  const openshift = await from('openshift', { token: 't' }, (all) => {
    for (const vm of all.plan.spec.vms) vm.namespace = 'old';
    all.networks.spec.map = [{ type: 'pod' }, { type: 'multus', name: 'b', namespace: 'a' }].map(
      (source) => ({
        source,
        destination: { type: 'pod' },
      }),
    );
  });
  expect(openshift.source.given).toEqual({ connection: { url, token: 't' }, options: { namespace: 'old' } });
  expect(openshift).toMatchObject({ said: [], pvcNameTemplateUseGenerateName: false });
  expect(Object.keys(openshift.maps.network_map)).toEqual(['pod', 'a/b']);

  const ova = await from('ova', { url: 'x' }, (all) => {
    all.from.spec.url = 'exports';
    all.networks.spec.map[0].source.name = 'VM Network';
  });
  expect([ova.said, ova.source.endpoint, ova.vms[0].id]).toEqual([[], ova.at('exports'), undefined]);
  expect(ova.vms[0].cutover).toEqual(new Date('2036-01-02T00:00Z'));
  expect(ova.maps).toEqual({
    network_map: { 'VM Network': 'infra/vlan' },
    storage_mappings: { default: 'fast' },
  });
});

test.each([
  ['nas:/exports/ova', '/mnt/my nas/ova'],
  ['nas:/exports', '/mnt/my nas'],
  ['nas:/exports2', undefined],
])('the share %s is at %s', (share, folder) => {
  expect(mountedAt(share, 'proc /proc proc rw 0 0\nnas:/exports /mnt/my\\040nas nfs4 rw 0 0\n')).toBe(folder);
});

test("a Hook is a Job in the Plan's namespace, or else runs here and says so", async () => {
  const requests = [];
  const jobs = {
    async prepare(request) {
      requests.push(request);
      return { run: async () => {} };
    },
  };
  const plan = await changed(
    (all) => {
      all.hook.spec.serviceAccount = 'robot';
    },
    { target: { name: 'other', jobs } },
  );
  const call = { step: 'PreHook', vm: { id: '1', name: 'a', nics: [] }, plan: {}, workload: {} };
  await plan.vms[0].hooks[0].hook.run({ ...call, signal: new AbortController().signal });
  expect(requests).toMatchObject([
    {
      image: 'runner',
      serviceAccount: 'robot',
      namespace: 'mtv',
      files: { 'playbook.yml': '- hosts: localhost\n' },
    },
  ]);
  const local = await changed(() => {}, endpoints);
  expect(local.vms[0].hooks).toHaveLength(1);
  expect(local.said.join('\n')).toMatch(
    /hook.yaml:7: warning: memory runs no Jobs, so the playbook runs on this host/,
  );
  expect(local.said.join('\n')).toMatch(/warning: targetNamespace has no effect/);
});

const succeeded = {
  migration: { vms: [{ name: 'a', conditions: [{ type: 'Succeeded', status: 'True' }] }] },
};
test.each([
  [(all) => delete all.hook, /^plan.yaml:\d+: error: The files hold no Hook "mtv\/hook"/],
  [(all) => delete all.networks, /error: The files hold no NetworkMap/],
  [(all) => delete all.host, /warning: The files hold no Provider "host"/],
  [(all) => Object.assign(all, { copy: all.hook }), /error: There are several of the Hook "hook"/],
  [(all) => Object.assign(all.hook.metadata, { namespace: 'x' }), /error: .*is in the namespace "x"/],
  [(all) => Object.assign(all.hook.spec, { playbook: '- hosts: a' }), /error: playbook must be base64/],
  [(all) => Object.assign(all.plan, { warm: true }), /error: There is an unknown key "warm"/],
  [(all) => Object.assign(all.plan, { status: succeeded }), /warning: Forklift has migrated "a"/],
  [(all) => Object.assign(all.plan.spec, { type: 'conversion' }), /error: Disks that another tool/],
  [(all) => all.migration.spec.cancel.push({ id: 'vm-2' }), /error: The plan lists no machine "vm-2"/],
  [
    (all) => Object.assign(all.migration.spec, { plan: ref('wav') }),
    /warning: The Migration "first" has no effect/,
  ],
  [
    (all) => Object.assign(all, { esx: manifest('Host', 'esx', {}) }),
    /warning: The Host "esx" has no effect/,
  ],
  [
    (all) => Object.assign(all.from.spec, { type: 'ova', url: 'nas.invalid:/a' }),
    /error: This NFS share is not/,
  ],
  [
    (all) => all.networks.spec.map.push({ source: { id: 'network-1' }, destination: { type: 'pod' } }),
    /error: Line \d+ gives "network-1" a destination already/,
  ],
])('change %# is reported', async (change, expected) => {
  expect((await changed(change)).said).toContainEqual(expect.stringMatching(expected));
});

test('only the newest Migration counts', async () => {
  const plan = await changed((all) => {
    all.migration.metadata.creationTimestamp = '2025-01-01T00:00:00Z';
    all.again = manifest('Migration', 'again', { plan: ref('wave') });
    all.again.metadata.creationTimestamp = '2025-02-01T00:00:00Z';
  });
  expect(plan.vms[1]).toEqual({ name: 'b' });
  expect(plan.said).toEqual(['migration.yaml:1: warning: This Migration has no effect: "again" is newer.']);
});

test('a Secret that is absent or not base64 is refused, and not quoted', async () => {
  const { login, ...rest } = cluster();
  expect(await refusal(filesOf(rest))).toEqual([
    expect.stringMatching(/^from.yaml:9: .*no Secret "mtv\/login"/),
  ]);
  login.data.password = 'hunter2!';
  const problems = (await refusal(filesOf({ login, ...rest }))).join('\n');
  expect(problems).toMatch(/login.yaml:8: password must be base64/);
  expect(problems).not.toContain('hunter2');
});

const specs = sharedData('specs/kubevirt/forklift');

test.skipIf(!specs)("Forklift's samples load", async () => {
  const names = readdirSync(join(specs, 'samples'));
  const files = Object.fromEntries(names.map((name) => [name, readFileSync(join(specs, 'samples', name))]));
  const { name, concerns } = await read(files, endpoints);
  expect(name).toBe('example-plan');
  // The sample Plan is a blank form: it uses only the Migration.
  expect(concerns.map(({ code }) => code).sort()).toEqual([
    'no-machines',
    ...Array(5).fill('unused-manifest'),
  ]);
});

test.skipIf(!specs)('every field of the CRDs is acted on or reported', async () => {
  const kinds = {
    plan: 'plans',
    networks: 'networkmaps',
    storage: 'storagemaps',
    hook: 'hooks',
    from: 'providers',
    migration: 'migrations',
  };
  const opaque = /^(aap|offloadPlugin|tagMapping|\w+Affinity)$/;
  const fieldsOf = ({ properties = {} }, path) =>
    Object.entries(properties).flatMap(([key, field]) => {
      const [inner, step] = field.items?.properties ? [field.items, [key, 0]] : [field, [key]];
      const isLeaf = !inner.properties || inner.properties.fieldPath || opaque.test(key);
      return isLeaf ? [[[...path, key], field]] : fieldsOf(inner, [...path, ...step]);
    });
  const valuesFor = (key, field) => {
    if (key === 'cutover') return ['2037-01-01T00:00:00Z'];
    if (field.properties?.fieldPath) return [{ name: 'other' }];
    return (
      field.enum ??
      { boolean: [true, false], integer: [7], object: [{ a: 'b' }] }[field.type] ?? ['other', 'vm-1']
    );
  };
  /** All that a run depends on, but for the manifest that hooks see. */
  async function outcome(all) {
    const plan = await read({ 'all.json': JSON.stringify(Object.values(all)) }).catch((error) => error);
    if (plan instanceof Error) return plan.message;
    const { manifest: _, concerns, source, target, said, ...rest } = plan;
    return JSON.stringify([rest, source.given, target.given, concerns.map(({ message }) => message)]);
  }
  const base = await outcome(cluster());
  const [silent, seen] = [[], []];
  for (const [name, plural] of Object.entries(kinds)) {
    const crd = parse(readFileSync(join(specs, `crds/forklift.konveyor.io_${plural}.yaml`), 'utf8'));
    for (const [path, field] of fieldsOf(crd.spec.versions[0].schema.openAPIV3Schema.properties.spec, [])) {
      let hasEffect = false;
      for (const value of valuesFor(path.at(-1), field)) {
        const all = cluster();
        path.slice(0, -1).reduce((parent, step) => parent[step], all[name].spec)[path.at(-1)] = value;
        const result = await outcome(all);
        expect(result, path.join('.')).not.toContain('unknown key');
        hasEffect = result !== base;
        if (hasEffect) break;
      }
      (hasEffect ? seen : silent).push(`${name} ${path.join('.')}`);
    }
  }
  expect(seen.length).toBeGreaterThan(90);
  expect(silent).toEqual([
    // It is in the manifest.
    'plan description',
    // These are labels beside an id, or a default.
    'networks map.0.source.name',
    'storage map.0.source.name',
    // The test of a Job shows these.
    'hook image',
    'hook serviceAccount',
  ]);
});
