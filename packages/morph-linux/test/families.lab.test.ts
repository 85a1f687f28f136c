import { describe, expect, test } from 'vitest';
import { failsWith } from '../../../test/support/disks.js';
import { mac } from '../../../test/support/workbench.js';
import { distributions, enterpriseGuest } from './support/enterprise.js';

const { rocky, sles } = distributions;
const vm = { guestTools: ['vmware'] };
/** Needs that the guest's initramfs meets as it is, which spares a rebuild. */
const sameDrivers = { drivers: [] };
const fileContexts = `mkdir -p /etc/selinux/targeted/contexts/files
printf 'SELINUX=enforcing\\nSELINUXTYPE=targeted\\n' >/etc/selinux/config
printf '%s system_u:object_r:%s_t:s0\\n' '/.*' default '/etc(/.*)?' etc '/usr(/.*)?' usr '/boot(/.*)?' boot '/var(/.*)?' var \\
  >/etc/selinux/targeted/contexts/files/file_contexts
`;

describe('Red Hat', () => {
  test('L1, L4, L10, L11: BLS, grubenv, dracut, rpm, dnf, ifcfg and SELinux, and a repeat changes nothing', async () => {
    const guest = await enterpriseGuest(`${rocky}${fileContexts}
      package qemu-guest-agent; createrepo_c -q /srv/repo
      printf '[dvd]\\nname=dvd\\nbaseurl=file:///srv/repo\\ngpgcheck=0\\n' >/etc/yum.repos.d/dvd.repo
      mkdir -p /etc/lvm/devices /etc/dnf/vars; echo 8 >/etc/dnf/vars/releasever
      echo 'IDTYPE=sys_wwid IDNAME=naa.6000c29 DEVNAME=/dev/sda2' >/etc/lvm/devices/system.devices
      setfiles /etc/selinux/targeted/contexts/files/file_contexts -e /proc -e /dev / /boot /usr /var
      chcon system_u:object_r:custom_t:s0 /etc/hosts; sleep 3`);
    const request = {
      vm,
      needs: { tools: ['qemu-agent'], serialConsole: true, kernelArguments: ['crashkernel=256M'] },
    };
    // What a failed morph has written must be labelled by the next.
    const scripts = [{ name: 'fails', content: 'sleep 3; false' }];
    await failsWith(guest.morph({ ...request, guest: { scripts } }), 'MORPH_FAILED', 'script fails');
    const report = await guest.morph(request);
    expect(report).toMatchObject({ os: { name: 'Rocky Linux 8.9' }, warnings: [], deferred: [] });
    expect(report.found).toEqual(
      expect.arrayContaining(['/usr is xfs on /dev/sda4.', 'The network is set up by ifcfg.']),
    );

    const uuid = (await guest.sh('blkid -p -s UUID -o value $1p3')).trim();
    const added = 'crashkernel=256M console=tty0 console=ttyS0,115200';
    const shown = await guest.inside(`rpm -qa --qf '%{NAME}\\n'
      grub-editenv /boot/grub2/grubenv list; stat -c %s /boot/grub2/grubenv; grub-script-check /boot/grub2/grub.cfg
      grep -h options /boot/loader/entries/*; . /etc/default/grub; echo "$GRUB_CMDLINE_LINUX"; ls /etc/lvm/devices
      lsinitrd /boot/initramfs-$kernel.img | grep -o 'virtio_blk.ko'
      grep -h MAC /etc/systemd/network/70-drover-ens192.link
      stat -c %C /usr/lib/qemu-guest-agent{,/program} /boot/initramfs-$kernel.img /etc/systemd/network/*.link /etc/hosts`);
    expect(shown.trim().split('\n')).toEqual([
      'qemu-guest-agent',
      `kernelopts=root=UUID=${uuid} ro ${added}`,
      'saved_entry=new',
      '1024',
      `options root=UUID=${uuid} ro rhgb ${added}`,
      'options $kernelopts $tuned_params',
      `rhgb ${added}`,
      'virtio_blk.ko',
      `MACAddress=${mac}`,
      ...['usr', 'usr', 'boot', 'etc', 'custom'].map((type) => `system_u:object_r:${type}_t:s0`),
    ]);
    expect(await guest.morph(request)).toMatchObject({ changes: [], warnings: [] });
  });

  test('with no repository, packages and labels wait for the first boot, which retries until it succeeds', async () => {
    const guest = await enterpriseGuest(`${rocky}
      sed -i 's/^ID=.*/ID="ol"/' /usr/lib/os-release; mkdir -p /etc/selinux /etc/dnf/vars /etc/cloud
      echo SELINUX=Enforcing >/etc/selinux/config; echo 8 >/etc/dnf/vars/releasever; : >/etc/cloud/cloud-init.disabled
      for name in cloud-init kernel-uek ovmd qemu-guest-agent WALinuxAgent; do package $name; done; createrepo_c -q /srv/repo`);
    const tools = ['cloud-init', 'oracle-vm-agent', 'ovirt-agent', 'azure-agent', 'lxd-agent'];
    const scripts = [{ name: "it's; mine", content: 'echo ran >>/root/ran; exit 3', when: 'first-boot' }];
    const { deferred, warnings } = await guest.morph({
      needs: { ...sameDrivers, tools, kernel: 'latest' },
      guest: { scripts },
    });
    expect(warnings).toEqual([]);
    expect(deferred).toEqual([
      ...[
        'a newer kernel',
        'cloud-init',
        'the Oracle VM agent',
        'the oVirt guest agent',
        'the Azure agent',
      ].map((title) => expect.stringMatching(new RegExp(`^Install ${title}, .*no network`))),
      "Run the script it's; mine.",
      expect.stringMatching(/^Relabel all files.*file_contexts is missing/),
    ]);
    const boot =
      'sh /etc/drover/drover-first-boot.sh; systemctl is-enabled drover-first-boot 2>/dev/null || echo gone';
    expect(
      await guest.inside(`systemd-analyze verify --man=no /etc/systemd/system/drover-*.service; ${boot}`),
    ).toBe('enabled\n');
    const second =
      await guest.inside(`printf '[a]\\nname=a\\nbaseurl=file:///srv/repo\\ngpgcheck=0\\n' >/etc/yum.repos.d/a.repo
      ${boot}; rpm -qa --qf '%{NAME}\\n' | sort | xargs; cat /root/ran; ls /.autorelabel /etc/cloud -d /etc/cloud/*
      grep -c 'with status 3' /var/log/drover-first-boot.log; systemctl is-enabled drover-lxd-agent`);
    expect(second.trim().split('\n')).toEqual([
      'gone',
      'WALinuxAgent cloud-init kernel-uek open-vm-tools ovmd qemu-guest-agent',
      'ran',
      ...['/.autorelabel', '/etc/cloud', '/etc/cloud/cloud.cfg.d'],
      '1',
      'enabled',
    ]);
  });

  test('a root on iSCSI gets the initiator in its initramfs, and is refused where that cannot be installed', async () => {
    const guest = await enterpriseGuest(`${rocky} sed -i '/^omit/d' /etc/dracut.conf.d/10-vsphere.conf`);
    const needs = { drivers: ['virtio', 'iscsi'], diskBus: 'scsi' };
    await failsWith(guest.morph({ needs }), 'MORPH_FAILED', /needs iscsi-initiator-utils.*no network/);
    await guest.inside('add iscsi-initiator-utils; add dracut-network');
    await guest.morph({ needs });
    const shown =
      await guest.inside(`lsinitrd /boot/initramfs-$kernel.img | grep -oE '(iscsi_ibft|virtio_net).ko$' | sort
      lsinitrd /boot/initramfs-$kernel.img etc/cmdline.d/01-default.conf | xargs; grep '^node.*replacement' /etc/iscsi/iscsid.conf`);
    expect(shown).toBe(
      'iscsi_ibft.ko\nvirtio_net.ko\nrd.iscsi.firmware=1 rd.iscsi.ibft=1\nnode.session.timeo.replacement_timeout = 6000\n',
    );
  });

  test('nmcli reads a profile that was set to DHCP, and one that was added', async () => {
    const guest = await enterpriseGuest(`echo ID=fedora >/usr/lib/os-release`);
    const nics = [mac, '52:54:00:00:00:02'].map((each, index) => ({
      mac: each,
      addresses: [],
      guestName: `ens${192 + 32 * index}`,
    }));
    await guest.morph({ vm: { nics }, needs: { ...sameDrivers, network: 'dhcp' } });
    const shown = await guest.inside(`for file in /etc/NetworkManager/system-connections/*; do
      stat -c %a $file; nmcli --offline connection modify connection.autoconnect yes <$file | grep -E '^(interface-name|method|address)'
    done`);
    expect(shown.trim().split('\n')).toEqual(
      ['ens224', 'ens192'].flatMap((name) => ['600', `interface-name=${name}`, 'method=auto', 'method=auto']),
    );
  });
});

describe('SUSE', () => {
  test('L3, L10: a host-only initrd gets the drivers of the target, and zypper and wicked do their part', async () => {
    const guest = await enterpriseGuest(`${sles}
      package hyper-v; createrepo_c -q /srv/repo; add needy 'Requires: open-vm-tools'
      printf '[dvd]\\nbaseurl=dir:/srv/repo\\ngpgcheck=0\\nenabled=1\\n' >/etc/zypp/repos.d/dvd.repo`);
    const needs = { drivers: ['hyperv', 'xen'], diskBus: 'scsi', network: 'dhcp', tools: ['hyperv'] };
    const report = await guest.morph({ vm, needs });
    expect(report).toMatchObject({
      deferred: [],
      warnings: [expect.stringContaining('open-vm-tools could not be removed')],
    });
    const shown =
      await guest.inside(`rpm -q --qf '%{NAME}\\n' hyper-v; readlink /etc/systemd/system/vmtoolsd.service
      lsinitrd /boot/initrd-$kernel | grep -oE '(hv_storvsc|xen-blkfront|xfs).ko$' | sort; head -n1 /etc/default/grub_installdevice
      grep -c '^persistent' /etc/dracut.conf.d/01-dist.conf || true; grep -c /dev/sd /boot/grub2/grub.cfg || true
      cd /etc/sysconfig/network; . ./ifcfg-eth0; echo "$STARTMODE $BOOTPROTO $IPADDR"; cat routes`);
    expect(shown.trim().split('\n')).toEqual([
      ...['hyper-v', '/dev/null', 'hv_storvsc.ko', 'xen-blkfront.ko', 'xfs.ko', '/dev/sda', '0', '0'],
      ...['auto dhcp ', '#default 192.0.2.1 - eth0'],
    ]);
  });
});

test.each([
  [
    'systemd',
    'echo mine >/etc/systemd/system/cloud-init.service',
    'cat /etc/systemd/system/cloud-init.service; find /etc/systemd/system -name "cloud*" | wc -l',
    ['5\n', 'mine\n1\n'],
  ],
  [
    'SysV init',
    `rm -r /etc/systemd/system; printf '### BEGIN INIT INFO\\n# Provides: cloud-init\\n# Required-Start:\\n# Required-Stop:
# Default-Start: 3\\n# Default-Stop:\\n### END INIT INFO\\n' | install /dev/stdin /etc/init.d/cloud-init
    ln -s ../init.d/cloud-init /etc/rc3.d/S01cloud-init`,
    'ls /etc/rc3.d | grep cloud-init | cut -c1',
    ['K\n', 'S\n'],
  ],
])(
  'under %s, a tool that one move could only disable works again on the way back',
  async (_, setUp, show, shown) => {
    const guest = await enterpriseGuest(
      `${rocky} add cloud-init; add needy 'Requires: cloud-init'; ${setUp}`,
    );
    const move = async (request) => [(await guest.morph(request)).changes, await guest.inside(show)];
    const turnedOn = 'Turned the services of cloud-init on again.';
    expect(await move({ vm: { guestTools: ['cloud-init'] }, needs: sameDrivers })).toEqual([
      expect.not.arrayContaining([turnedOn]),
      shown[0],
    ]);
    const back = { needs: { ...sameDrivers, tools: ['cloud-init'] } };
    expect(await move(back)).toEqual([expect.arrayContaining([turnedOn]), shown[1]]);
    expect(await move(back)).toEqual([[], shown[1]]);
  },
);

test("L8, P6: a user's script sees neither the workbench's disks nor its firmware, and runs once", async () => {
  const guest =
    await enterpriseGuest(`printf '#!/bin/sh\\ntouch /root/probed\\n' | install /dev/stdin /usr/bin/os-prober
    echo GRUB_DISABLE_OS_PROBER=false >>/etc/default/grub`);
  const content =
    '\uFEFF#!/bin/bash -e\r\ngrub-mkconfig -o /boot/grub/grub.cfg\r\ngrep -o rd.retry=60 /proc/cmdline >/root/seen\r\nls /sys/firmware >>/root/seen || true\r\nls /dev | grep -c "^loop[0-9]*$" >>/root/seen\r\n';
  const request = { needs: sameDrivers, guest: { scripts: [{ name: 'menu', content }] } };
  expect((await guest.morph(request)).changes).toContain('Ran the script menu.');
  expect((await guest.morph(request)).changes).toEqual([]);
  const shown =
    await guest.inside(`cat /root/seen; ls /root/probed 2>/dev/null || true; grep -o 'root=[A-Z/]*' /boot/grub/grub.cfg | sort -u
    grep -c probed /usr/bin/os-prober; grep PROBER /etc/default/grub`);
  expect(shown).toBe('rd.retry=60\n1\nroot=UUID\n1\nGRUB_DISABLE_OS_PROBER=false\n');

  const failing = { scripts: [{ name: 'bad', content: 'echo no luck >&2; exit 4' }] };
  await failsWith(
    guest.morph({ needs: sameDrivers, guest: failing }),
    'MORPH_FAILED',
    /script bad \(exit status 4\): no luck/,
  );
});

test('a /boot with no room for a second initramfs still gets its new one, also after a morph that died with none', async () => {
  const guest = await enterpriseGuest(
    `fallocate -l $(($(stat -f -c '%a * %S' /boot) - 16 * 2 ** 20)) /boot/filler
    mkdir -p /.drover-parked/boot; mv /boot/initrd.img-* /.drover-parked/boot`,
  );
  expect((await guest.morph()).changes).toContainEqual(expect.stringMatching(/^Rebuilt/));
});
