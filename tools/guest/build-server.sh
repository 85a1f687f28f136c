#!/usr/bin/env bash
# Builds FOLDER/server.raw from the tree that build-debian.sh left there: Debian 12 laid out as Ubuntu Server is.
# It has UEFI with no fallback loader, GPT, its root on LVM, /boot on /dev/sda2, and netplan matching a MAC.
set -euo pipefail

here=$(dirname "$(readlink -f "$0")")
folder=$(readlink -f "${1:?usage: build-server.sh FOLDER}")
recipe=$(cat "$here/build-server.sh" "$here/report.sh" "$folder/recipe" | sha256sum)
[[ -f $folder/server-recipe && $(<"$folder/server-recipe") == "$recipe" ]] && exit 0

[[ ${DROVER_GUEST_UNSHARED:-} ]] || DROVER_GUEST_UNSHARED=1 exec unshare --mount bash "$0" "$folder"
cd "$folder"
rm -rf server-recipe server.raw server-work
root=$folder/server-work/root
mkdir -p "$root"
tar -xf "$(ls -t tree-*.tar | head -n1)" -C "$root" --xattrs --xattrs-include='*' --numeric-owner
mount --bind /dev "$root/dev"
mount -t proc proc "$root/proc"
cp /etc/resolv.conf /etc/hosts "$root/etc/"
printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
sed -i 's/^MODULES=.*/MODULES=list/' "$root/etc/initramfs-tools/initramfs.conf"
printf '%s\n' vmw_pvscsi sd_mod ext4 crc32c_generic >>"$root/etc/initramfs-tools/modules"
echo RESUME=none >"$root/etc/initramfs-tools/conf.d/resume"
install -m 755 "$here/report.sh" "$root/usr/local/sbin/report"
printf '[Unit]\nAfter=network.target\n[Service]\nExecStart=/usr/local/sbin/report\n[Install]\nWantedBy=multi-user.target\n' \
  >"$root/etc/systemd/system/report.service"

chroot "$root" /bin/sh -e <<'END'
export LC_ALL=C PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive
apt-get update -qq
apt-get install -y -qq --no-install-recommends netplan.io lvm2 grub-efi-amd64-bin </dev/null
dpkg --purge ifupdown
systemctl enable report.service systemd-networkd.service
systemctl mask serial-getty@ttyS0.service
update-initramfs -u -k all
grub-mkimage -O x86_64-efi -p '(,gpt2)/grub' -o /grubx64.efi part_gpt ext2 normal linux gzio
rm -r /usr/sbin/policy-rc.d /etc/network/interfaces /var/lib/apt/lists/*
echo '127.0.0.1 localhost' >/etc/hosts
: >/etc/resolv.conf
: >/etc/apt/sources.list
mkdir -p /boot/efi /boot/grub /etc/netplan
kernel=$(basename /lib/modules/*)
cat >/boot/grub/grub.cfg <<GRUB
linux /vmlinuz-$kernel root=/dev/mapper/server--vg-root ro console=ttyS0 quiet
initrd /initrd.img-$kernel
boot
GRUB
END
umount "$root/dev" "$root/proc"
cat >"$root/etc/fstab" <<'END'
/dev/mapper/server--vg-root / ext4 defaults 0 1
/dev/sda2 /boot ext4 defaults 0 1
/dev/sda1 /boot/efi vfat defaults 0 0
END
install -m 600 /dev/stdin "$root/etc/netplan/50-cloud-init.yaml" <<'END'
network:
  version: 2
  ethernets:
    ens160:
      match:
        macaddress: 00:50:56:9a:56:78
      set-name: ens160
      addresses: [192.0.2.20/24]
      routes: [{to: default, via: 192.0.2.1}]
END

# The volumes are filled through files, so that this works on a host with no device-mapper or FAT driver.
cd server-work
mkfs.vfat -C esp.img $((64 * 1024)) >/dev/null
mmd -i esp.img ::EFI ::EFI/debian
mcopy -i esp.img root/grubx64.efi ::EFI/debian/
mkfs.ext4 -q -d root/boot boot.img 256M
rm -r root/grubx64.efi root/boot/*
mkfs.ext4 -q -d root root.img 2G
truncate -s 2560M pv.img
loop=$(losetup --find --show pv.img)
trap 'losetup -d "$loop"' EXIT
lvm=(--devices "$loop" --driverloaded n --config 'backup { backup = 0 archive = 0 }')
vgcreate "${lvm[@]}" --dataalignment 1m server-vg "$loop"
lvcreate "${lvm[@]}" --activate n --zero n --size 2G --name root server-vg

truncate -s 3G ../server.raw
sfdisk --quiet ../server.raw <<<$'label: gpt\nstart=1MiB, size=64MiB, type=U\nsize=256MiB\nsize=2560MiB, type=V'
for part in esp.img:1 boot.img:65 pv.img:321 root.img:322; do
  dd if="${part%:*}" of=../server.raw bs=1M seek="${part#*:}" conv=notrunc,sparse status=none
done
cd ..
rm -rf server-work
echo "$recipe" >server-recipe
