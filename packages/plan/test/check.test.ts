import { dnsLabel } from '@drover/core/toolkit';
import { MemoryDisk } from '@drover/testkit';
import { describe, expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { KiB } from '../../../test/support/files.js';
import { Estate } from './support/estate.js';

const locate = (path) => ({ file: path.join('.'), line: 1 });
const nic = (id, network, mac?) => ({ id, network, mac, connected: true, addresses: [] });

/** Each concern of that severity, after the path that it was located by. */
async function found(estate, settings, severity = 'error') {
  const { concerns, vms } = await estate.plan({ locate, ...settings }).check();
  return [concerns, ...vms.map((vm) => vm.concerns)]
    .flat()
    .filter((each) => each.severity === severity)
    .map(({ origin, message }) => `${origin?.file}: ${message}`);
}
const matching = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));

test('every problem shows at once, each where it is written, and nothing is touched', async () => {
  const estate = new Estate('a', 'b', 'c', 'd', 'e');
  estate.add('f', { nics: [nic('n', 'dmz')] });
  estate.target.check = async ({ vm }) =>
    vm.name === 'e' ? [{ severity: 'error', code: 'unsupported', message: 'It has a GPU.' }] : [];
  const vms = [
    { name: 'a', dependsOn: ['b'], volumeNameTemplate: '{{ .VolumIndex }}' },
    { name: 'b', dependsOn: ['a'] },
    { name: 'c', dependsOn: ['nobody'], rootDisk: '/dev/sdz', pvcNameTemplate: '{{ if }}' },
    { name: 'd', excludeDisks: ['disk7'], networkNameTemplate: '{{ if false }}{{ .Nope }}{{ end }}x' },
    ...['e', 'f', 'ff', 'e'],
  ];
  const concerns = [
    { severity: 'error', code: 'x', message: 'Unreadable.', origin: { file: 'plan.yaml', line: 3 } },
  ];
  const settings = { vms, concerns, maps: { network_map: { lan: 'pod' } } };
  expect(await found(estate, settings)).toEqual(
    matching(
      /^plan.yaml: Unreadable/,
      /^vms.0.dependsOn: a would wait for b for ever/,
      /^vms.0.volumeNameTemplate: .*Did you mean "\.?VolumeIndex"/,
      /^vms.1.dependsOn: b would wait/,
      /^vms.2.dependsOn.0: .*not in the plan/,
      /^vms.2.rootDisk: .*the machine has 1/,
      /^vms.2.pvcNameTemplate: /,
      /^vms.3.excludeDisks: d has no disk "disk7"/,
      /^vms.3.networkNameTemplate: .*Nope/,
      /^vms.4: It has a GPU/,
      /^maps.network_map: f is on the network "dmz"/,
      /^vms.6: .*no machine "ff"/,
      /^vms.7: e is in the plan twice/,
    ),
  );
  await failsWith(estate.plan(settings).run(), 'INVALID_INPUT', 'plan.yaml:3: Unreadable.');
  expect([estate.power, estate.leftovers(), await estate.store.keys()]).toEqual([[], [], []]);
});

test('P1: names are compared as the target will have them, and a targetName is never changed', async () => {
  const estate = new Estate('Web 01', 'web_01', 'db', 'other');
  estate.target.machineName = dnsLabel;
  const vms = [
    'Web 01',
    'web_01',
    { name: 'db', targetName: 'Invalid Name With Spaces' },
    { name: 'other', targetName: '' },
  ];
  expect(await found(estate, { vms })).toEqual(
    matching(
      /^vms.1.targetName: Web 01 and web_01 would both have the name "web-01"/,
      /^vms.2.targetName: .*Use "invalid-name-with-spaces"/,
    ),
  );
  expect((await estate.plan({ vms }).check()).vms.map(({ targetName }) => targetName)).toEqual([
    'web-01',
    'web-01',
    'invalid-name-with-spaces',
    'other',
  ]);
});

test("P2: MACs clash in any case, but not where they are missing, left out or replaced, nor with a machine's own copy", async () => {
  const estate = new Estate();
  estate.add('a', {
    nics: [nic('0', 'lan', '52:54:00:aa:bb:cc'), nic('1', 'lan'), nic('2', 'old', '52:54:00:00:00:09')],
  });
  estate.add('b', { nics: [nic('1', 'lan'), nic('2', 'old', '52:54:00:00:00:09')] });
  const maps = { network_map: { lan: 'pod', old: null } };
  expect((await estate.plan({ maps }).run()).ok).toBe(true);
  estate.add('c', { nics: [nic('0', 'lan', '52:54:00:AA:BB:CC')] });
  expect(await found(estate, { maps })).toEqual(
    matching(/^vms.2: a and c would both have the MAC 52:54:00:aa:bb:cc/),
  );
  estate.target.replacesMacs = true;
  expect(await found(estate, { maps })).toEqual([]);
});

test("a map may give the source's ids, and only a mapping that no machine uses is reported", async () => {
  const estate = new Estate('a');
  estate.add('b', { nics: [nic('n', 'Backup')] });
  estate.source.listChoices = async () => ({
    networks: [{ id: 'network-7', name: 'lan' }],
    storage: [{ id: 'ds-1', name: 'memory' }],
  });
  const maps = {
    network_map: { 'network-7': 'pod', Backup: 'x', spare: 'y' },
    storage_mappings: { backend_mappings: [{ source: 'ds-1', destination: 'fast' }] },
  };
  expect(await found(estate, { maps }, 'info')).toEqual(matching(/^maps.network_map.spare: No machine has/));
  await estate.plan({ maps }).run();
  expect(estate.copyOf('a').vm).toMatchObject({
    nics: [{ targetNetwork: 'pod' }],
    disks: [{ storage: 'fast' }],
  });
});

test('a setting that has no effect is reported where it is', async () => {
  const estate = new Estate('a');
  Object.assign(estate.target, { takesNames: false, takesSize: false, stopVm: undefined });
  const vms = [{ name: 'a', cutover: new Date(), instanceType: 'large', deleteVmOnFailMigration: true }];
  expect(await found(estate, { vms, schedule: '@daily', pvcNameTemplate: 'x' }, 'warning')).toEqual(
    matching(
      /^schedule: .* in a cold plan/,
      /^pvcNameTemplate: .* chooses those names/,
      /^vms.0.cutover: /,
      /^vms.0.deleteVm.*cannot stop/,
      /^vms.0: The size "large"/,
    ),
  );
});

test('no setting is said to have no effect where it has one', async () => {
  const estate = new Estate('a');
  const warm = { type: 'warm', timeZone: 'Asia/Tokyo' };
  expect(await found(estate, warm, 'warning')).toEqual(matching(/^timeZone: .* names no cutover time/));
  expect(await found(estate, { ...warm, vms: [{ name: 'a', cutover: new Date() }] }, 'warning')).toEqual([]);
  const maps = { network_map: { lan: 'x', dmz: 'y' } };
  expect(await found(estate, { maps, vms: ['a', 'not found'] }, 'info')).toEqual([]);
});

test('what holds only while a machine runs stops a warm plan, and no cold one', async () => {
  const estate = new Estate();
  estate.add('a', {
    concerns: [{ severity: 'error', code: 'x', message: 'No snapshot holds it.', whileRunning: true }],
  });
  expect(await found(estate, { type: 'warm' })).toHaveLength(1);
  expect((await estate.plan().run()).ok).toBe(true);
});

test('the data to move counts a shared disk once, and nothing that is left out or has moved', async () => {
  const estate = new Estate('done');
  await estate.plan().run();
  const shared = { content: new MemoryDisk(1024 * KiB), sharedId: 's' };
  for (const name of 'ab') estate.add(name, { disks: [{}, shared, {}] });
  const { vms, sizeBytes } = await estate
    .plan({ vms: ['done', 'a', { name: 'b', excludeDisks: ['disk2'] }] })
    .check();
  expect([...vms.map((vm) => vm.sizeBytes / KiB), sizeBytes / KiB]).toEqual([0, 1152, 64, 1216]);
});

describe('name templates', () => {
  function web() {
    const estate = new Estate();
    const disks = [
      { driveLetter: 'd', storedAs: { name: 'web.vmdk' } },
      { driveLetter: 'c', sharedId: 's', storedAs: { name: 'data', namespace: 'old' } },
    ];
    estate.add('Web Server', {
      id: 'vm-7',
      disks,
      nics: [nic('x', 'gone'), nic('a', 'lan'), nic('b', 'dmz')],
    });
    return estate;
  }
  const maps = { network_map: { lan: 'pod', dmz: 'infra/production-net', gone: null } };
  const namesOf = async (own, plan = {}) => {
    const [vm] = (
      await web()
        .plan({ ...plan, maps, vms: [{ id: 'vm-7', ...own }] })
        .check()
    ).vms;
    return vm.ok ? Object.values(vm.names).flatMap(Object.values) : vm.concerns[0].message;
  };

  test.each([
    [
      'pvc',
      '{{.PlanName}} {{.VmName}} {{.TargetVmName}} {{.VmId}} {{.DiskId}}',
      ['wave Web Server web-server vm-7 disk0', 'wave Web Server web-server vm-7 disk1'],
    ],
    [
      'pvc',
      '{{.DiskIndex}} {{.RootDiskIndex}} {{.Shared}} {{.WinDriveLetter}}',
      ['0 1 false d', '1 1 true c'],
    ],
    [
      'pvc',
      '{{.FileName}}|{{.SourcePVCNamespace}}/{{.SourcePVCName}}{{.VolumeID}}{{.SnapshotID}}',
      ['web.vmdk|/', '|old/data'],
    ],
    [
      'volume',
      '{{.VolumeIndex}}-{{.PVCName}}-{{.WinDriveLetter}}',
      ['0-web-server-disk-0-d', '1-web-server-disk-1-c'],
    ],
    [
      'network',
      '{{.NetworkType}}-{{.NetworkNamespace}}-{{.NetworkName}}-{{.NetworkIndex}}',
      ['Pod---0', 'Multus-infra-production-net-1'],
    ],
    ['network', '{{if eq .NetworkType "Pod"}}pod{{else}}multus{{end}}', ['pod', 'multus']],
    ['network', '{{if eq .NetworkType "pod"}}pod{{else}}multus{{end}}', ['pod', 'multus']],
    ['pvc', 'same', expect.stringContaining('"same" twice')],
    ['pvc', '{{.FileName}}', expect.stringContaining('gives disk1 of Web Server no name')],
  ])('the %s template %s', async (kind, template, expected) => {
    expect(await namesOf({ rootDisk: '/dev/sdb', [`${kind}NameTemplate`]: template })).toEqual(expected);
  });

  test("a machine's template wins over the plan's, and the names reach the target", async () => {
    const estate = web();
    const plan = {
      maps,
      pvcNameTemplate: 'no',
      volumeNameTemplate: 'vol-{{.PVCName}}',
      networkNameTemplate: 'n{{.NetworkIndex}}',
    };
    await estate
      .plan({
        ...plan,
        vms: [{ id: 'vm-7', targetName: 'new', pvcNameTemplate: '{{.TargetVmName}}-{{.DiskIndex}}' }],
      })
      .run();
    expect(estate.copyOf('new').vm).toMatchObject({
      disks: [{ volumeName: 'new-0', deviceName: 'vol-new-0' }, { volumeName: 'new-1' }],
      nics: [{ deviceName: 'n0' }, { deviceName: 'n1' }],
    });
  });

  test('two machines may not have one volume, unless its name gets a suffix, which is the same on each run', async () => {
    const estate = new Estate('a', 'b');
    expect(await found(estate, { pvcNameTemplate: 'root' })).toEqual(
      matching(/^pvcNameTemplate: a and b would both have a volume/),
    );
    const plan = estate.plan({ pvcNameTemplate: 'root-', pvcNameTemplateUseGenerateName: true });
    const { ok, vms } = await plan.check();
    await plan.run();
    expect([ok, vms[1].names.volumes.disk0]).toEqual([true, expect.stringMatching(/^root-[0-9a-f]{5}$/)]);
    expect(estate.copyOf('b').vm.disks[0].volumeName).toBe(vms[1].names.volumes.disk0);
  });
});

test('static addresses cannot be kept where the target picks the MACs', async () => {
  const estate = new Estate('a');
  const requests = estate.morphing({ macsAreUnknown: true });
  const { vms } = await estate.plan({ preserveStaticIPs: true, skipGuestConversion: false }).run();
  expect([requests[0].needs.network, vms[0].warnings]).toEqual([
    'dhcp',
    matching(/Static addresses cannot be kept/),
  ]);
});
