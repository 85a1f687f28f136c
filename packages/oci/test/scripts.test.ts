import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { openingPort } from '../src/workers/firewall.js';
import { linuxIscsi } from '../src/workers/iscsi.js';

describe.skipIf(process.platform === 'win32')("a Linux worker's scripts, in a real shell", () => {
  const [iqn, portal] = ['iqn.2015-02.oracle.boot:uefi', '192.0.2.2:3260'];
  const [locator, node] = [`iscsi://${portal}/${iqn}`, `iscsiadm -m node -T ${iqn} -p ${portal}`];
  const link = `ip-${portal}-iscsi-${iqn}-lun-`;

  /** Its PATH holds only `tools`, which log their calls and then run their `case` branches. */
  function machineWith(tools, links = []) {
    const at = scratch({
      'bin/.keep': '',
      ...Object.fromEntries(links.map((name) => [`by-path/${name}`, ''])),
    });
    for (const [name, branches] of Object.entries(tools)) {
      writeFileSync(
        at('bin', name),
        `#!/bin/sh\necho "${name} $*" >>"$LOG"\necho noise\ncase "$*" in ${branches} esac\n`,
      );
      chmodSync(at('bin', name), 0o755);
    }
    const run = async ([, ...args]) => {
      const moved = args.map((each) => each.replace('/dev/disk/', `${at()}/`));
      const { status, stdout, stderr } = spawnSync('/bin/sh', moved, {
        env: { PATH: at('bin'), LOG: at('log') },
      });
      return { exitCode: status, stdout, stderr };
    };
    const calls = () => (existsSync(at('log')) ? readFileSync(at('log'), 'utf8').trim().split('\n') : []);
    return { at, shell: { run }, calls };
  }

  test('log in, and find the whole disk of that address alone', async () => {
    const links = [`${link}1`, `${link}1-part1`, `${link.replace('2.2', '2.22')}1`];
    const { at, shell, calls } = machineWith({ iscsiadm: '*3260) exit 21 ;;' }, links);
    expect(await linuxIscsi(60_000).open(shell, locator, {})).toBe(at('by-path', `${link}1`));
    expect(calls()).toEqual([node, `${node} -o new`, `${node} --login`]);
  });

  test.each([
    ['there is a session', 15, [`${link}1`], true],
    ['the disk is not there yet', 0, [], false],
    ['the target does not answer yet', 8, [`${link}1`], false],
  ])('can be repeated while %s', async (_, status, links, isFound) => {
    const { shell, calls } = machineWith({ iscsiadm: `*--login) exit ${status} ;;` }, links);
    expect([Boolean(await linuxIscsi(60_000).open(shell, locator, {})), calls()]).toEqual([
      isFound,
      [node, `${node} --login`],
    ]);
  });

  test.each([
    [{}, [], locator, 'it has no iscsiadm'],
    [{ iscsiadm: '*--login) echo denied; exit 24 ;;' }, [], locator, 'denied'],
    [{ iscsiadm: '' }, [`${link}1`, `${link}2`], locator, 'will not guess'],
    [{ iscsiadm: '' }, [], `${locator}$(true)`, 'no iSCSI target'],
  ])('fail with a reason (%#)', async (tools, links, given, message) => {
    await failsWith(
      linuxIscsi(60_000).open(machineWith(tools, links).shell, given, {}),
      'PLATFORM_FAILED',
      message,
    );
  });

  test('log out also where there is no session, and fail where one stays', async () => {
    const { shell, calls } = machineWith({ iscsiadm: '*) exit 21 ;;' });
    await linuxIscsi(60_000).close(shell, locator);
    expect(calls()).toEqual([`${node} --logout`, `${node} -o delete`]);
    await failsWith(
      linuxIscsi(60_000).close(machineWith({ iscsiadm: '*--logout) exit 10 ;;' }).shell, locator),
      'PLATFORM_FAILED',
    );
  });

  const rule = 'INPUT -p tcp --dport 5566 -j ACCEPT';
  test.each([
    [{ 'firewall-cmd': '', iptables: '' }, 'firewall-cmd -q --add-port=5566/tcp'],
    [{ 'firewall-cmd': '--state) exit 252 ;;', iptables: '-C*) exit 1 ;;' }, `iptables -I ${rule}`],
    [{ iptables: '' }, `iptables -C ${rule}`],
    [{}, undefined],
  ])('open the port with %j', async (tools, last) => {
    const { shell, calls } = machineWith(tools);
    const connection = await openingPort(async () => ({ shell, openTransport: async () => 'open' }), 5566)();
    expect([await connection.openTransport({}), calls().at(-1)]).toEqual(['open', last]);
  });
});
