import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { asideFolder, handOverNetwork } from '../src/network/hand-over.js';
import { includedPatterns } from '../src/network/ifupdown.js';
import { planNetwork } from '../src/network/plan-network.js';

const [first, second, old] = ['52:54:00:00:00:01', '52:54:00:00:00:02', '00:50:56:aa:bb:cc'];
const nic = (mac, rest = {}) => ({ id: mac, mac, connected: true, addresses: [], ...rest });
const interfaces = '/etc/network/interfaces';
const fixed = (name, address) =>
  `auto ${name}\niface ${name} inet static\n\taddress ${address}\n\tgateway 10.0.0.1\n\tmtu 9000\n`;

function plan(files, nics, mode = 'keep') {
  const result = planNetwork(new Map(Object.entries(files)), nics, mode);
  const links = [...result.files].filter(([path]) => path.includes('70-drover-') && path.endsWith('.link'));
  const names = Object.fromEntries(
    links.map(([, text]) => [/Name=(.*)/.exec(text)[1], /MACAddress=(.*)/.exec(text)[1]]),
  );
  // A second run finds nothing left to do.
  expect(planNetwork(result.files, nics, mode)).toMatchObject({ files: result.files, changes: [] });
  return { ...result, names, text: (path) => result.files.get(path) };
}

const stacks = {
  ifupdown: [interfaces, fixed('ens192', '10.0.0.5/24'), /iface ens192 inet dhcp\n\tmtu 9000\n/],
  netplan: [
    '/etc/netplan/01.yaml',
    'network:\n  ethernets:\n    ens192:\n      # uplink\n      mtu: 9000\n      addresses: [10.0.0.5/24]\n      gateway4: 10.0.0.1\n',
    /# uplink\n +mtu: 9000\n +dhcp4: true/,
  ],
  ifcfg: [
    '/etc/sysconfig/network-scripts/ifcfg-ens192',
    'DEVICE="ens192"\nBOOTPROTO=none\nIPADDR=10.0.0.5\nPREFIX=24\nGATEWAY=10.0.0.1\nMTU=9000',
    /^DEVICE="ens192"\nMTU=9000\nBOOTPROTO=dhcp\n$/,
  ],
  wicked: [
    '/etc/sysconfig/network/ifcfg-ens192',
    "BOOTPROTO='static'\nIPADDR='10.0.0.5/24'\nIPADDR_1='2001:db8::5/64'\nSTARTMODE='auto'\n",
    /^STARTMODE='auto'\nBOOTPROTO='dhcp'\n$/,
  ],
  networkd: [
    '/etc/systemd/network/a.network',
    '[Match]\nName=ens192\n[Network]\nAddress=10.0.0.5/24\nLLDP=yes\n[Route]\nGateway=10.0.0.1\n',
    /DHCP=yes\nLLDP=yes/,
  ],
  NetworkManager: [
    '/etc/NetworkManager/system-connections/a',
    '[connection]\ntype=ethernet\ninterface-name=ens192\n[ipv4]\naddress1=10.0.0.5/24,10.0.0.1\nmethod=manual\n[ipv6]\nmethod=disabled\n',
    /\[ipv4\]\nmethod=auto\n\[ipv6\]\nmethod=disabled/,
  ],
};

describe.each(Object.entries(stacks))('%s', (_, [path, text, dynamic]) => {
  test('keeps its settings untouched, with the name bound to the MAC', () => {
    const result = plan({ [path]: text }, [nic(first)]);
    expect([result.text(path), result.names, result.warnings]).toEqual([text, { ens192: first }, []]);
  });

  test('is set to DHCP, also for a NIC that it did not mention', () => {
    const result = plan(
      { [path]: text },
      [nic(first, { guestName: 'ens224' }), nic(second, { guestName: 'ens192' })],
      'dhcp',
    );
    expect(result.text(path)).toMatch(dynamic);
    expect(result.text(path)).not.toContain('10.0.0.');
    expect(result.names).toEqual({ ens192: second, ens224: first });
    expect(
      [...result.files]
        .map(String)
        .filter((each) => each.includes('ens224') && /dhcp|method=auto/i.test(each)),
    ).toHaveLength(1);
  });
});

test('whole addresses tie NICs to interfaces, and order is a last resort that is reported', () => {
  const files = { [interfaces]: fixed('eth10', '192.168.1.1/24') + fixed('eth2', '192.168.1.10/24') };
  expect(plan(files, [nic(first, { addresses: [{ address: '192.168.1.1' }] }), nic(second)])).toMatchObject({
    names: { eth10: first, eth2: second },
    warnings: [],
  });
  expect(plan(files, [nic(first), nic(second)])).toMatchObject({
    names: { eth2: first, eth10: second },
    warnings: [expect.stringContaining('Only their order')],
  });
  expect(plan(files, [nic(first, { guestName: 'eth2' })]).warnings).toEqual([
    expect.stringContaining('will not have 192.168.1.1.'),
  ]);
});

test('the members of bonds, bridges and VLANs are bound, and the links themselves are not', () => {
  const text = `iface bond0 inet manual\n bond-slaves ens192\n${fixed('ens224.10', '10.0.0.5')}${fixed('br0', '10.0.1.5')} bridge_ports bond0\n`;
  expect(plan({ [interfaces]: text }, [nic(first), nic(second)]).names).toEqual({
    ens192: first,
    ens224: second,
  });
});

test('DHCP asks once for each link, whatever aliases it had', () => {
  const text = `${fixed('eth0', '10.0.0.5')}${fixed('eth0:1', '10.0.0.6')}iface eth0 inet static\n address 10.0.0.7\niface eth0 inet6 static\n address fd00::5\n`;
  expect(
    plan({ [interfaces]: text }, [nic(first)], 'dhcp')
      .text(interfaces)
      .match(/^iface.*/gm),
  ).toEqual([
    'iface eth0 inet dhcp',
    'iface eth0:1 inet manual',
    'iface eth0 inet manual',
    'iface eth0 inet6 auto',
  ]);
});

test('settings that match a MAC which the export dropped follow the new one, and cloud-init leaves them', () => {
  const path = '/etc/netplan/50-cloud-init.yaml';
  const text = `network:\n  ethernets:\n    id0:\n      match: {macaddress: "${old.toUpperCase()}"}\n      set-name: lan\n      addresses: [10.0.0.5/24]\n`;
  const result = plan({ [path]: text, '/etc/cloud/cloud.cfg': '' }, [nic(first)]);
  expect(parse(result.text(path)).network.ethernets.id0.match).toEqual({ macaddress: first });
  expect(result.names).toEqual({ lan: first });
  expect(result.text('/etc/cloud/cloud.cfg.d/99-drover-network.cfg')).toContain('disabled');
});

test("the guest's own udev rules outrank the slot", () => {
  const rule = (mac, name) => `SUBSYSTEM=="net", ATTR{address}=="${mac}", NAME="${name}"\n`;
  const files = {
    [interfaces]: fixed('eth0', '10.0.0.5') + fixed('eth1', '10.0.0.6'),
    '/etc/udev/rules.d/70-persistent-net.rules': rule(second, 'eth0') + rule(first, 'eth1'),
  };
  expect(plan(files, [nic(first, { guestName: 'eth0' }), nic(second)]).names).toEqual({
    eth0: second,
    eth1: first,
  });
});

test('a pattern keeps matching, and a match by driver is reported', () => {
  expect(
    plan({ '/etc/systemd/network/a.network': '[Match]\nName=ens*\n' }, [nic(first, { guestName: 'ens192' })])
      .names,
  ).toEqual({ ens192: first });
  const text = 'network:\n  ethernets:\n    any:\n      match:\n        driver: vmxnet3\n';
  expect(plan({ '/etc/netplan/a.yaml': text }, [nic(first)]).warnings).toEqual([
    expect.stringContaining('by its old driver'),
  ]);
});

test('a name that is no interface name reaches no rule or path', () => {
  const text = `network:\n  ethernets:\n    '../x" RUN="y': {match: {macaddress: "${first}"}, set-name: '../x" RUN="y'}\n`;
  expect([...plan({ '/etc/netplan/a.yaml': text }, [nic(first)]).files.keys()]).toEqual([
    '/etc/netplan/a.yaml',
  ]);
});

test('source lines are followed, relative ones too', () => {
  const files = new Map([[interfaces, 'source /etc/x/*.cfg\n#source /no\nsource-directory interfaces.d\n']]);
  expect(includedPatterns(files)).toEqual(['/etc/x/*.cfg', '/etc/network/interfaces.d/*']);
});

test('NICs that get new MACs are found by their old ones, whatever their order', () => {
  const link = (name, mac) => `    ${name}:\n      match: {macaddress: "${mac}"}\n      set-name: ${name}\n`;
  const other = '00:50:56:aa:bb:dd';
  const files = {
    '/etc/netplan/01.yaml': `network:\n  ethernets:\n${link('eth0', old)}${link('eth1', other)}`,
  };
  const { names, warnings } = plan(files, [
    nic(first, { sourceMac: other }),
    nic(second, { sourceMac: old }),
  ]);
  expect(names).toEqual({ eth0: second, eth1: first });
  expect(warnings).toEqual([]);
});

describe('L10: ifcfg files', () => {
  const at = (name) => `/etc/sysconfig/network-scripts/${name}`;

  test('are tied to NICs by whole addresses of either version, and a backup counts for nothing', () => {
    const files = {
      [at('ifcfg-eth0')]: 'IPADDR=192.168.1.10',
      [at('ifcfg-eth0:1')]: 'IPADDR=192.168.1.11',
      [at('ifcfg-eth1')]: 'IPV6ADDR=2001:DB8:0::0001/64',
      [at('ifcfg-eth2')]: 'IPADDR=192.168.1.1',
      [at('ifcfg-eth3.bak')]: 'DEVICE=eth3\nIPADDR=192.168.1.1',
    };
    const addresses = ['192.168.1.1', '2001:db8::1', '192.168.1.11'];
    const nics = [first, second, old].map((mac, index) =>
      nic(mac, { addresses: [{ address: addresses[index] }] }),
    );
    expect(plan(files, nics)).toMatchObject({
      names: { eth2: first, eth1: second, eth0: old },
      warnings: [],
    });
  });

  test('follow a new MAC, and a bond gets DHCP while its members do not', () => {
    const files = {
      [at('ifcfg-port')]: `DEVICE=ens192\nHWADDR=${old.toUpperCase()}\nMASTER=bond0\n`,
      [at('ifcfg-bond0')]: 'DEVICE=bond0\nIPADDR=10.0.0.5\n',
      [at('route-bond0')]: '10.1.0.0/16 via 10.0.0.1\n',
      '/etc/sysconfig/network': 'NETWORKING=yes\nGATEWAY=10.0.0.1\n',
    };
    const { text } = plan(files, [nic(first, { sourceMac: old })], 'dhcp');
    expect(Object.keys(files).map(text)).toEqual([
      `DEVICE=ens192\nHWADDR=${first}\nMASTER=bond0\n`,
      'DEVICE=bond0\nBOOTPROTO=dhcp\n',
      '#10.1.0.0/16 via 10.0.0.1\n',
      'NETWORKING=yes\n#GATEWAY=10.0.0.1\n',
    ]);
  });
});

describe('L10: guests from other clouds and installers', () => {
  test('lose a match by driver, where a MAC or a name is left to match by', () => {
    const files = {
      '/etc/netplan/50.yaml': `network:\n  ethernets:\n    eth0:\n      match: {driver: hv_netvsc, macaddress: "${first}"}\n`,
      '/etc/systemd/network/a.network': '[Match]\nName=eth1\nDriver=ena\n',
    };
    const { text, warnings } = plan(files, [nic(first), nic(second)]);
    expect([
      Object.keys(files)
        .map(text)
        .join()
        .match(/driver/i),
      warnings,
    ]).toEqual([null, []]);
  });

  test('get DHCP where networkd runs with no settings of its own', () => {
    const files = { '/etc/systemd/system/multi-user.target.wants/systemd-networkd.service': '[Unit]' };
    const { names, text } = plan(files, [nic(first)]);
    expect([names, text('/etc/systemd/network/90-drover-eno100.network')]).toEqual([
      { eno100: first },
      expect.stringContaining('DHCP=yes'),
    ]);
  });

  test("do not get the installer's address back from cloud-init once they are set to DHCP", () => {
    const [path, netplan] = stacks.netplan;
    const isSilenced = (more) =>
      plan({ '/etc/cloud/cloud.cfg': '', [path]: netplan, ...more }, [nic(first)], 'dhcp').files.has(
        '/etc/cloud/cloud.cfg.d/99-drover-network.cfg',
      );
    expect([
      isSilenced({}),
      isSilenced({ '/etc/cloud/cloud.cfg.d/90-installer-network.cfg': netplan }),
    ]).toEqual([false, true]);
  });
});

describe('where the MACs are unknown', () => {
  const cloudInit = { '/etc/cloud/cloud.cfg': 'users: [default]\n' };
  const handOver = (files, adds = false) => handOverNetwork(new Map(Object.entries(files)), adds);

  test.each(Object.entries(stacks))('the settings of %s are put aside for cloud-init', (_, [path, text]) => {
    const { files, warnings } = handOver({ [path]: text }, true);
    expect(files.get(`${asideFolder}${path}`)).toBe(text);
    expect(files.get(path)).toEqual(
      path === interfaces ? expect.stringContaining('interfaces.d/*') : undefined,
    );
    expect(warnings).toEqual([]);
    const readAgain = new Map([...files].filter(([each]) => each.startsWith('/etc/')));
    expect(handOverNetwork(readAgain, true)).toMatchObject({ files: readAgain, changes: [] });
  });

  test('nothing is left that binds a MAC, or keeps cloud-init from the network', () => {
    const kept = { ...cloudInit, '/etc/sysconfig/network-scripts/ifcfg-lo': 'DEVICE=lo\n' };
    const { files } = handOver({
      ...kept,
      '/etc/udev/rules.d/70-persistent-net.rules': `ATTR{address}=="${old}", NAME="eth0"\n`,
      '/etc/cloud/cloud.cfg.d/90-installer.cfg': 'network:\n  version: 2\n\n  ethernets: {}\ntimezone: UTC\n',
      '/etc/cloud/cloud.cfg.d/99-off.cfg': 'network: {config: disabled}\n',
    });
    expect(Object.fromEntries([...files].filter(([path]) => !path.startsWith(asideFolder)))).toEqual({
      ...kept,
      '/etc/cloud/cloud.cfg.d/90-installer.cfg': 'timezone: UTC\n',
      '/etc/cloud/cloud.cfg.d/99-off.cfg': '',
    });
  });

  test('a guest without cloud-init keeps its settings, on DHCP, and its owner is warned', () => {
    const { files, warnings } = handOver({ [interfaces]: fixed('eth0', '10.0.0.5/24') });
    expect(files.get(interfaces)).toContain('iface eth0 inet dhcp');
    expect(warnings).toEqual([expect.stringContaining('no cloud-init')]);
  });
});
