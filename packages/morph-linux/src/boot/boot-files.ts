const menuFolders = ['/boot/grub', '/boot/grub2', '/boot/efi/[Ee][Ff][Ii]/*'];

/** The files that hold kernel arguments, as glob patterns. */
export const argumentFiles: string[] = [
  '/etc/default/grub',
  '/etc/default/grub.d/*.cfg',
  '/etc/kernel/cmdline',
  '/etc/sysconfig/bootloader',
  ...menuFolders.flatMap((folder) =>
    ['grub.cfg', 'custom.cfg', 'grubenv', 'grub.conf', 'menu.lst'].map((name) => `${folder}/${name}`),
  ),
  '/boot/extlinux/extlinux.conf',
  ...['/boot', '/boot/efi', '/efi'].map((folder) => `${folder}/loader/entries/*.conf`),
];

/** The others that name disks. */
export const deviceFiles: string[] = [
  '/etc/fstab',
  '/etc/crypttab',
  '/etc/mdadm.conf',
  '/etc/mdadm/mdadm.conf',
  '/etc/lvm/lvm.conf',
  '/etc/lvm/lvmlocal.conf',
  '/etc/initramfs-tools/initramfs.conf',
  '/etc/initramfs-tools/conf.d/*',
  '/etc/dracut.conf',
  '/etc/dracut.conf.d/*.conf',
  '/etc/default/grub_installdevice',
  '/boot/grub/device.map',
  '/boot/grub2/device.map',
  '/var/cache/debconf/config.dat',
];

/** Where the grub-pc package reinstalls the boot loader on every upgrade. */
export const installDevices: RegExp =
  /(?<=^Name: grub-(?:pc|efi)\/install_devices\n(?:.+\n){0,3}Value: ).+/gm;

/** GRUB's environment block is valid only at its fixed size, which it is padded to with `#`. */
export function refitBlock(path: string, before: string, after: string): string {
  if (!path.endsWith('/grubenv')) return after;
  const content = after.replace(/#+$/, '');
  return content.padEnd(Math.max(before.length, Math.ceil(content.length / 1024) * 1024), '#');
}
