#!/usr/bin/env bash
# Builds a Debian 12 guest as it leaves vSphere, and packs it as FOLDER/debian.ova.
# Its initramfs has only the pvscsi driver, its root is named /dev/sda1, it has a static address on ens192,
# and it has open-vm-tools. FOLDER also gets the disk as debian.raw and debian-disk1.vmdk.
# Needs root and the "system" packages of tools/install-packages.sh. Does nothing if FOLDER is up to date.
set -euo pipefail

here=$(dirname "$(readlink -f "$0")")
mkdir -p "${1:?usage: build-debian.sh FOLDER}"
folder=$(readlink -f "$1")
recipe=$(cat "$here/build-debian.sh" "$here/debian.ovf" "$here/report.sh" | sha256sum)
[[ -f $folder/recipe && $(<"$folder/recipe") == "$recipe" ]] && exit 0

# A mount namespace of our own takes every mount with it, however we end.
[[ ${DROVER_GUEST_UNSHARED:-} ]] || DROVER_GUEST_UNSHARED=1 exec unshare --mount bash "$0" "$folder"
cd "$folder"
rm -f recipe debian.*

packages=linux-image-amd64,grub-pc,initramfs-tools,systemd-sysv,udev,dbus,ifupdown,isc-dhcp-client,iproute2
packages+=,open-vm-tools,openssh-server,zstd,e2fsprogs,sudo,less,vim-tiny,python3,perl,locales
tree=tree-$(sha256sum <<<"$packages" | cut -c1-12).tar
if [[ ! -f $tree ]]; then
  sources=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' 'Component: main' | head -n1)
  mmdebstrap --variant=important --include="$packages" --format=tar bookworm "$tree.partial" ${sources:+"$sources"}
  mv "$tree.partial" "$tree"
fi

truncate -s 4G debian.raw
sfdisk --quiet debian.raw <<<$'label: dos\nstart=2048, size=7340032, type=83, bootable\ntype=82'
loop=$(losetup --find --show --partscan debian.raw)
root=$(mktemp -d)
trap 'umount -R "$root" 2>/dev/null || true; losetup -d "$loop"; rmdir "$root"' EXIT
[[ -b ${loop}p1 ]] || partx -a "$loop"
mkfs.ext4 -q "${loop}p1"
mkswap -q "${loop}p2"
mount "${loop}p1" "$root"
tar -xf "$tree" -C "$root" --xattrs --xattrs-include='*' --numeric-owner
mount --bind /dev "$root/dev"
mount -t proc proc "$root/proc"
mount -t sysfs sysfs "$root/sys"

echo debian >"$root/etc/hostname"
: >"$root/etc/resolv.conf"
: >"$root/etc/apt/sources.list"
cat >"$root/etc/fstab" <<'END'
# <file system> <mount point> <type> <options> <dump> <pass>
/dev/sda1 / ext4 errors=remount-ro 0 1
/dev/sda2 none swap sw 0 0
END
cat >"$root/etc/network/interfaces" <<'END'
source /etc/network/interfaces.d/*

auto lo
iface lo inet loopback

allow-hotplug ens192
iface ens192 inet static
	address 192.0.2.10/24
	gateway 192.0.2.1
END
cat >"$root/etc/default/grub" <<'END'
GRUB_DEFAULT=0
GRUB_TIMEOUT=0
GRUB_CMDLINE_LINUX="console=ttyS0 resume=/dev/sda2"
GRUB_CMDLINE_LINUX_DEFAULT="quiet"
GRUB_DISABLE_LINUX_UUID=true
GRUB_TERMINAL=console
END
sed -i 's/^MODULES=.*/MODULES=list/' "$root/etc/initramfs-tools/initramfs.conf"
printf '%s\n' vmw_pvscsi sd_mod ext4 crc32c_generic >>"$root/etc/initramfs-tools/modules"
echo RESUME=/dev/sda2 >"$root/etc/initramfs-tools/conf.d/resume"

install -m 755 "$here/report.sh" "$root/usr/local/sbin/report"
cat >"$root/etc/systemd/system/report.service" <<'END'
[Unit]
After=network.target swap.target
[Service]
ExecStart=/usr/local/sbin/report
[Install]
WantedBy=multi-user.target
END

chroot "$root" /bin/sh -e <<END
export LC_ALL=C PATH=/usr/sbin:/usr/bin
systemctl enable report.service
systemctl mask serial-getty@ttyS0.service
echo 'grub-pc grub-pc/install_devices multiselect /dev/sda' | debconf-set-selections
update-initramfs -u -k all
echo '(hd0) $loop' >/boot/grub/device.map
grub-install --modules='part_msdos ext2' $loop
grub-mkconfig -o /boot/grub/grub.cfg
sed -i 's|${loop}p1|/dev/sda1|g' /boot/grub/grub.cfg
echo '(hd0) /dev/sda' >/boot/grub/device.map
END
umount -R "$root"
sync "$loop"

qemu-img convert -f raw -O vmdk -o subformat=streamOptimized,adapter_type=lsilogic debian.raw debian-disk1.vmdk
sed "s/@SIZE@/$(stat -c %s debian-disk1.vmdk)/" "$here/debian.ovf" >debian.ovf
for file in debian.ovf debian-disk1.vmdk; do
  echo "SHA256($file)= $(sha256sum <"$file" | cut -d' ' -f1)"
done >debian.mf
tar --format=ustar -cf debian.ova debian.ovf debian.mf debian-disk1.vmdk
echo "$recipe" >recipe
