import { readFileSync, symlinkSync } from 'node:fs';
import { windowsMorpher } from '@drover/morph-windows';
import { describe, expect, test } from 'vitest';
import { drover, run } from '../../../test/support/command.js';
import { failsWith } from '../../../test/support/disks.js';
import { scratch } from '../../../test/support/files.js';
import { inLab } from '../../../test/support/rotation.js';
import { mac, workbenchWith } from '../../../test/support/workbench.js';
import { encryptVolume, recoveryKey } from './support/bitlocker.js';
import { catalog, layouts } from './support/drivers.js';
import { diskClass, diskWith, runKey, set, windowsVolume } from './support/guests.js';
import { parseExport } from './support/hives.js';

function iso(files, ...options) {
  const [from, to] = [scratch(files)(), scratch()('drivers.iso')];
  run('xorriso', '-as', 'mkisofs', '-quiet', ...(options.length > 0 ? options : ['-J']), '-o', to, from);
  return to;
}

function zip(files) {
  const [from, to] = [scratch(files)(), scratch()('archive.zip')];
  run('sh', '-c', 'cd "$1" && zip -qr "$2" .', 'sh', from, to);
  return to;
}

async function onBench(disks, workbench?) {
  const bench = await workbenchWith(disks, workbench);
  const look = (script, device = '$1p1') =>
    bench.sh(`ntfs-3g -o ro ${device} /mnt; trap 'cd /; umount /mnt' EXIT; cd /mnt; ${script}`);
  return {
    ...bench,
    look,
    morph: (options, request) => bench.morph(windowsMorpher(options), request),
    hive: async (name, device?) =>
      parseExport(await look(`hivexregedit --export */system32/CONFIG/${name} '\\'`, device)),
    plan: async () => /\$Plan = (.*)/.exec(await look('cat */Drover/private/first-boot.ps1'))[1],
  };
}
const guestWith = (options?) => onBench([diskWith(windowsVolume(options))]);
const withVirtio = () => ({ windows_virtio_iso_url: scratch(layouts.virtioWin)() });

describe('W1: the boot driver', () => {
  test('W6: Server 2019 gets viostor from an ISO whatever the case of its folders, and a repeat changes nothing', async () => {
    const guest = await guestWith();
    const options = { windows_virtio_iso_url: iso(layouts.virtioWin) };
    const request = { vm: { guestTools: ['vmware', 'xen'] }, needs: { tools: ['qemu-agent'] } };
    const report = await guest.morph(options, request);
    expect(report).toMatchObject({
      os: { family: 'windows', name: 'Windows Server 2019 Standard' },
      warnings: [],
      deferred: [
        'Install the drivers netkvm.inf, vioscsi.inf, viostor.inf.',
        `Give 192.0.2.80 to the NIC ${mac}.`,
        'Install the QEMU guest agent.',
      ],
    });
    expect(
      await guest.look(
        'ls; cat WINDOWS/system32/DRIVERS/viostor.sys; echo; cd WINDOWS; ls; ls Drover/{installers,drivers/NetKVM/*/*}',
      ),
    ).toBe(
      'WINDOWS\nbootmgr\nviostor/2k19/amd64\nDrover\nsystem32\nDrover/drivers/NetKVM/2k19/amd64:\nnetkvm.cat\nnetkvm.inf\nnetkvm.sys\n\nDrover/installers:\nqemu-ga.msi\n',
    );

    const system = await guest.hive('System');
    const id = 'VEN_1AF4&DEV_1042&SUBSYS_11001AF4&REV_01';
    const home = `DriverDatabase/DriverPackages/${system['DriverDatabase/DriverInfFiles/drover-viostor.inf'].Active}`;
    expect(system).toMatchObject({
      [`${set}/Services/viostor`]: {
        Type: 1,
        Start: 0,
        Group: 'SCSI miniport',
        ImagePath: 'System32\\drivers\\viostor.sys',
      },
      [`${set}/Services/viostor/Parameters`]: { BusType: 10, Note: 'a;b, 100%' },
      [`${set}/Services/viostor/Parameters/PnpInterface`]: { 5: 1 },
      [`DriverDatabase/DeviceIds/pci/${id}`]: { 'drover-viostor.inf': Buffer.of(1, 255, 0, 0) },
      'DriverDatabase/DeviceIds/pci/VEN_1AF4&DEV_1001': { 'drover-viostor.inf': Buffer.of(1, 255, 0, 0) },
      [`${home}/Descriptors/PCI/${id}`]: { Configuration: 'boot' },
      [`${home}/Configurations/boot`]: { Service: 'viostor' },
      [`${set}/Services/drover-first-boot`]: {
        Start: 2,
        ImagePath: expect.stringContaining('Drover\\private\\first-boot.ps1'),
      },
      [`${set}/Services/VMTools`]: { Start: 4 },
      [`${set}/Services/vmmemctl`]: { Start: 4 },
      [`${set}/Services/xendisk`]: { Start: 4 },
      [diskClass]: { UpperFilters: ['PartMgr'] },
      'ControlSet001/Services/VMTools': { Start: 2 },
    });
    expect(Object.keys(system).filter((key) => /vioscsi|VGAuth/i.test(key))).toEqual([]);
    expect((await guest.hive('software'))[runKey]).toEqual({ Other: 'other.exe' });
    expect(await guest.morph(options, request)).toEqual({ ...report, changes: [] });
    await guest.sh('ntfs-3g.probe --readwrite $1p1');
  });

  test('no ordinary user can change what SYSTEM will run, or read the scripts', async () => {
    const guest = await guestWith();
    await guest.morph(withVirtio(), {
      guest: { scripts: [{ name: 'a.ps1', content: 'secret\n', family: 'windows' }] },
    });
    const granted = async (path) => {
      const audit = await guest.sh(
        `ntfssecaudit -vv $1p1 /WINDOWS/${path} 2>&1 | sed -n '/^ *DACL$/,$p' | grep -E 'dec S-|Write data|Add file'`,
      );
      return audit
        .split('\n')
        .map((line) => /S-1\S+/.exec(line)?.[0] ?? (line && 'writes:'))
        .join(' ')
        .trim();
    };
    const administrators = 'writes: S-1-5-18 writes: S-1-5-32-544';
    for (const path of ['Drover', 'Drover/drivers/viostor', 'system32/DRIVERS/viostor.sys'])
      expect(await granted(path)).toBe(`${administrators} S-1-5-32-545`);
    for (const path of ['Drover/private', 'Drover/private/1-a.ps1'])
      expect(await granted(path)).toBe(administrators);
    expect(await guest.look('cat WINDOWS/Drover/private/1-a.ps1')).toBe('\uFEFFsecret\r\n');
  });

  test("32-bit Windows 7 gets Oracle's SCSI driver from an ISO in a ZIP, by the older database", async () => {
    const guest = await guestWith({ release: 7, architecture: 'x86', folder: 'WinNT' });
    const archive = zip({ 'readme.txt': '', 'winvirtio.iso': readFileSync(iso(layouts.oracle, '-R')) });
    await guest.morph({ windows_virtio_zip_url: archive }, { needs: { diskBus: 'scsi' } });
    expect(await guest.look('cat WinNT/system32/DRIVERS/vioscsiorcl.sys')).toBe('vio/Win7/x86');
    const system = await guest.hive('System');
    expect(system[`${set}/Control/CriticalDeviceDatabase/PCI#VEN_1AF4&DEV_1004`]).toMatchObject({
      Service: 'vioscsiorcl',
    });
    expect(system.DriverDatabase).toBeUndefined();
  });

  test('media with no driver for the bus give emulated devices, or an error that changes nothing', async () => {
    const guest = await guestWith({ release: 11 });
    const options = { windows_virtio_iso_url: zip(layouts.vmdp) };
    const request = { vm: { guestTools: ['vmware'] }, needs: { diskBus: 'scsi' } };
    const before = await guest.hive('System');
    await failsWith(
      guest.morph(options, request),
      'MORPH_FAILED',
      /no driver for the scsi bus.*Windows 11 Pro \(amd64\)/,
    );
    expect([await guest.hive('System'), await guest.look('ls WINDOWS')]).toEqual([before, 'system32\n']);
    const report = await guest.morph(options, { needs: { diskBus: 'scsi', canEmulateDevices: true } });
    expect(report).toMatchObject({ emulatedDevices: true, warnings: [expect.stringContaining('SATA')] });
    expect((await guest.hive('System'))[`${set}/Services/storahci/StartOverride`]).toBeUndefined();
  });

  test('one that Windows would refuse to load is not used, and the signer of one that it would ask about is trusted', async () => {
    const guest = await guestWith();
    const signedBy = (...names) => ({
      windows_virtio_iso_url: scratch({
        ...layouts.virtioWin,
        'viostor/2k19/amd64/viostor.cat': catalog(...names),
      })(),
    });
    const vouchedFor = signedBy('Tests', 'Microsoft Code Verification Root');
    await failsWith(guest.morph(signedBy('Tests'), {}), 'MORPH_FAILED', 'a signature that Windows accepts');
    await failsWith(
      guest.morph(vouchedFor, { vm: { secureBoot: true } }),
      'MORPH_FAILED',
      'a signature that Windows accepts',
    );
    await guest.morph(vouchedFor, {});
    expect(await guest.look('openssl x509 -inform der -noout -subject -in WINDOWS/Drover/publishers/*')).toBe(
      'subject=CN = Tests\n',
    );
    expect(await guest.plan()).toMatch(/'publishers' = @\(,'Windows\\Drover\\publishers\\\w{40}\.cer'\)/);
  });

  test('one that Windows has installed is kept and started, as are those of Hyper-V', async () => {
    const key = `${set}/Services/viostor`;
    const guest = await guestWith({
      system: { [key]: { Start: 3, Owners: ['oem3.inf'] }, [`${key}/StartOverride`]: { 0: 3 } },
    });
    expect(await guest.morph({}, {})).toMatchObject({ warnings: [], emulatedDevices: undefined });
    await guest.morph({}, { needs: { drivers: ['hyperv'], diskBus: 'scsi' } });
    const system = await guest.hive('System');
    expect([
      system[key].Start,
      system[`${key}/StartOverride`],
      system[`${set}/Services/storvsc`].Start,
    ]).toEqual([0, undefined, 0]);
  });

  test("Xen's are staged, and the guest boots from the emulated disk", async () => {
    const guest = await guestWith();
    const report = await guest.morph(
      { windows_pv_drivers_url: zip(layouts.xen) },
      { needs: { drivers: ['xen'], diskBus: 'xen' } },
    );
    expect(report.changes).toContain("Set Windows's SATA and IDE drivers to load at boot.");
    expect(await guest.plan()).toContain(
      "'Windows\\Drover\\drivers\\xenbus\\x64\\xenbus.inf', 'Windows\\Drover\\drivers\\xenvbd\\x64\\xenvbd.inf'",
    );
  });
});

test.each([
  [
    'W2: is hibernated',
    { files: { 'hiberfil.sys': Buffer.concat([Buffer.from('HIBR'), Buffer.alloc(8192)]) } },
    /hibernated.*powercfg \/hibernate off/,
  ],
  ['is too old', { release: 2003 }, /Server 2003 is older than Windows 7.*--no-morph/],
  ['is for ARM', { architecture: 'ARM64' }, /is for arm64/],
])('a Windows that %s is refused, and its files stay', async (_, options, message) => {
  const guest = await guestWith(options);
  const digests = () => guest.look('find . -type f -exec sha256sum {} +');
  const before = await digests();
  await failsWith(guest.morph(withVirtio(), {}), 'MORPH_FAILED', message);
  expect(await digests()).toBe(before);
});

test('a link in the guest cannot lead a file out of it', async () => {
  const guest = await guestWith();
  const outside = scratch()();
  await guest.sh(`ntfs-3g $1p1 /mnt; ln -s ${outside} /mnt/WINDOWS/Drover; umount /mnt`);
  await failsWith(guest.morph(withVirtio(), {}), 'MORPH_FAILED', 'leads out of the guest');
  expect(run('ls', outside)).toBe('');
});

test('W3: only the migrated disks are to go online, and a second Windows is left unless it is chosen', async () => {
  const MountedDevices = {
    '\\DosDevices\\D:': Buffer.from('443322110000100000000000', 'hex'),
    '\\DosDevices\\E:': Buffer.concat([
      Buffer.from('DMIO:ID:'),
      Buffer.from('33221100554477668899aabbccddeeff', 'hex'),
    ]),
    '\\DosDevices\\F:': Buffer.from('\\??\\SCSI#CdRom', 'utf16le'),
  };
  const disks = [
    diskWith(windowsVolume({ system: { MountedDevices } })),
    diskWith(windowsVolume({ release: 11 }), { signature: '11223344' }),
  ];
  const guest = await onBench(disks);
  expect(await guest.morph(withVirtio(), {})).toMatchObject({
    bootDisk: 'disk0',
    warnings: [expect.stringContaining('not on /dev/sdb1')],
  });
  expect(await guest.plan()).toContain(
    "'disks' = @('aabbccdd', '11223344'); 'letters' = @(@{ 'letter' = 'D'; 'partition' = '11223344@1048576' }, " +
      "@{ 'letter' = 'E'; 'partition' = '{00112233-4455-6677-8899-aabbccddeeff}' })",
  );
  expect(await guest.morph(withVirtio(), { guest: { rootDisk: '/dev/sdb' } })).toMatchObject({
    os: { name: 'Windows 11 Pro' },
    bootDisk: 'disk1',
  });
});

test('cloudbase-init is unpacked from its ZIP and leaves passwords alone, and a policy against scripts is reported', async () => {
  const guest = await guestWith({
    software: { 'Policies/Microsoft/Windows/PowerShell': { ExecutionPolicy: 'AllSigned' } },
  });
  const library = Object.fromEntries(
    Array.from({ length: 600 }, (_, number) => [`x/Python/Lib/${'deep/'.repeat(25)}é ${number}.py`, 'pass']),
  );
  const options = {
    ...withVirtio(),
    cloudbaseinit_x64_url: zip({ 'x/Bin/OpenstackService.exe': 'wrapper', ...library }),
  };
  const report = await guest.morph(options, {
    needs: { tools: ['cloud-init'], cloudInit: { datasources: ['ConfigDrive', 'None'] } },
  });
  expect(report.warnings).toEqual([expect.stringContaining('group policy')]);
  expect(
    await guest.look("cd 'Program Files/Cloudbase Solutions/Cloudbase-Init'; ls; find -name 'é*.py' | wc -l"),
  ).toBe('Bin\nPython\n600\n');
  const config = await guest.look('cat WINDOWS/Drover/cloudbase-init.conf');
  expect(config).toContain(
    'metadata_services=cloudbaseinit.metadata.services.configdrive.ConfigDriveService\r\n',
  );
  expect(config).not.toMatch(/password|createuser|hostname/i);
});

describe('an agent that the guest has', () => {
  const [cloudbase, qemu, vss, oracle] = [
    'cloudbase-init',
    'QEMU-GA',
    'QEMU Guest Agent VSS Provider',
    'ovmsvc',
  ].map((name) => `${set}/Services/${name}`);
  const ImagePath =
    '"C:\\C I\\OpenStackService.exe" cloudbase-init "C:\\C I\\run.exe" --config-file "C:\\C I\\own.conf"';
  const system = {
    [cloudbase]: { Start: 2, ImagePath },
    [qemu]: { Start: 2 },
    [vss]: { Start: 3 },
    [oracle]: { Start: 2 },
  };
  const startsOf = async (guest, keys) => {
    const hive = await guest.hive('System');
    return keys.map((key) => hive[key].Start);
  };

  test('works again on the way back, and cloudbase-init then leaves the password and the name alone', async () => {
    const guest = await guestWith({ system });
    const tools = ['cloud-init', 'qemu-agent'];
    await guest.morph(withVirtio(), { vm: { guestTools: tools } });
    expect(await startsOf(guest, [cloudbase, qemu, vss])).toEqual([4, 4, 4]);

    const back = () =>
      guest.morph(withVirtio(), { needs: { tools, cloudInit: { datasources: ['NoCloud'] } } });
    expect(await back()).toMatchObject({
      changes: expect.arrayContaining([
        'Turned cloudbase-init on again.',
        'Turned the QEMU guest agent on again.',
      ]),
      warnings: [],
    });
    expect((await back()).changes).toEqual([]);
    expect(await startsOf(guest, [cloudbase, qemu, vss])).toEqual([2, 2, 2]);
    expect((await guest.hive('System'))[cloudbase].ImagePath).toBe(
      `${ImagePath} --config-file "%SystemRoot%\\Drover\\cloudbase-init.conf"`,
    );
    const config = await guest.look('cat WINDOWS/Drover/cloudbase-init.conf');
    expect(config).toMatch(/^plugins=.*\r\nmetadata_services=.*NoCloudConfigDriveService\r$/m);
    expect(config).not.toMatch(/password|createuser|hostname/i);
  });

  test('stays on where the target asks for it under another name', async () => {
    const guest = await guestWith({ system });
    await guest.morph(withVirtio(), {
      vm: { guestTools: ['qemu-agent', 'xen'] },
      needs: { tools: ['ovirt-agent', 'oracle-vm-agent'] },
    });
    expect(await startsOf(guest, [qemu, vss, oracle, `${set}/Services/xendisk`])).toEqual([2, 3, 2, 4]);
  });
});

test(
  'W4, L9: in the appliance, BitLocker opens with its key alone and stays on, and a stale fallback loader goes',
  inLab,
  async () => {
    const uefi = { 'EFI/Microsoft/Boot/bootmgfw.efi': 'windows', 'EFI/Boot/bootx64.efi': 'an older system' };
    const guest = await onBench([diskWith(encryptVolume(windowsVolume()), { uefi })], {
      morph_isolation: 'appliance',
    });
    const morph = (passphrases) =>
      guest.morph(withVirtio(), { vm: { firmware: 'uefi' }, guest: { passphrases } });
    await failsWith(morph([]), 'MORPH_FAILED', /BitLocker guards \/dev\/sda1, so give its recovery key/);
    await failsWith(morph(['wrong']), 'MORPH_FAILED', 'none of the given keys fits');
    const report = await morph(['wrong', recoveryKey.replaceAll('-', ' ')]);
    expect(report.warnings).toEqual([expect.stringContaining('will ask for the recovery key')]);
    expect(
      await guest.sh(`blkid -p -s TYPE -o value \${1}1; mkdir /mnt; mount \${1}2 /mnt; cat /mnt/EFI/Boot/bootx64.efi; umount /mnt
    printf ${recoveryKey} | DM_DISABLE_UDEV=1 cryptsetup open --type bitlk --key-file=- \${1}1 open >&2`),
    ).toBe('BitLocker\nwindows');
    expect((await guest.hive('System', '/dev/mapper/open'))[`${set}/Services/viostor`].Start).toBe(0);
  },
);

test('the command inspects a bare Windows image, and without drivers makes a machine with SATA and local time', async () => {
  const at = scratch();
  symlinkSync(diskWith(windowsVolume()), at('vm.raw'));
  const endpoints = [at('vm.raw'), at('out'), '--target-option', 'morph_isolation=namespaces', '--json'];
  await drover('sync', ...endpoints);
  const [checked] = (await drover('check', ...endpoints, '--inspect-guest')).json;
  expect(checked).toMatchObject({ ok: true, guest: { os: { family: 'windows' } } });
  expect(checked.concerns).toContainEqual({
    severity: 'warning',
    code: 'guest',
    message: expect.stringContaining('windows_virtio_iso_url is not set'),
  });
  const [{ xmlPath }] = (await drover('deploy', ...endpoints)).json;
  expect(readFileSync(xmlPath, 'utf8')).toMatch(/offset="localtime".*bus="sata".*type="e1000e"/s);
});
