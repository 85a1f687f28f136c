/**
 * Serves one disk with standard programs. It takes the path and `read` or `write`. Each request is a line, and for a
 * write its data; each reply is `ok` with any results, and for a read its data. A failure ends it.
 */
export const diskScript: string = `
disk=$1
busy() { echo "$disk is in use" >&2; exit 75; }
[ -f "$disk" ] || [ -b "$disk" ] || { echo "$disk is neither a file nor a block device" >&2; exit 1; }
if [ "$2" = write ]; then exec 3<>"$disk"; else exec 3<"$disk"; fi
# QEMU locks byte 101 of an image that it writes, and 100 of any. The list names a file by its mount's device.
mount=$(awk '$1 == "mnt_id:" { print $2 }' /proc/$$/fdinfo/3)
file=$(awk -v id="$mount" '$1 == id { split($3, n, ":"); printf "%02x:%02x:", n[1], n[2] }' /proc/self/mountinfo)$(stat -Lc %i "$disk")
if [ "$2" = write ]; then first=100; else first=101; fi
awk -v file="$file" -v first=$first '$2 == "OFDLCK" && $6 == file && $7 <= 101 && $8 >= first { exit 1 }' /proc/locks || [ $? != 1 ] || busy
if [ -b "$disk" ]; then
  lsblk -nro TYPE,MOUNTPOINT "$disk" | awk 'NF > 1 || (NR > 1 && $1 != "part") { used = 1 } END { exit used }' || busy
  echo "ok $(blockdev --getsize64 "$disk") $(cat /proc/sys/kernel/random/boot_id)-$(stat -c %t:%T "$disk")"
else
  stat -c 'ok %s %i' "$disk"
fi | { read -r facts; if [ "$2" = write ]; then flock -w 10 3 || busy; fi; echo "$facts"; }
chunk=$(mktemp -p /dev/shm 2>/dev/null || mktemp)
exec 4<>"$chunk"
rm "$chunk"
copy() { dd bs=1M status=none "$@"; }
check() { sha256sum </proc/self/fd/4 | cut -d' ' -f1; }
while read -r request offset length expected; do
  case $request in
    read)
      copy if=/proc/self/fd/3 of=/proc/self/fd/4 iflag=skip_bytes,count_bytes,fullblock skip="$offset" count="$length"
      [ "$(stat -Lc %s /proc/self/fd/4)" = "$length" ] || { echo "$disk has become shorter" >&2; exit 1; }
      echo "ok $(check)"
      cat /proc/self/fd/4 ;;
    write)
      copy of=/proc/self/fd/4 iflag=count_bytes,fullblock count="$length"
      [ "$(check)" = "$expected" ] || exit 74
      copy if=/proc/self/fd/4 of=/proc/self/fd/3 oflag=seek_bytes seek="$offset" conv=notrunc
      echo ok ;;
    zero)
      fallocate -p -o "$offset" -l "$length" /proc/self/fd/3 2>/dev/null ||
        copy if=/dev/zero of=/proc/self/fd/3 iflag=count_bytes oflag=seek_bytes seek="$offset" count="$length" conv=notrunc
      echo ok ;;
    flush)
      copy if=/dev/null of=/proc/self/fd/3 conv=notrunc,fsync
      echo ok ;;
  esac
done`;

/** What the script exits with for a damaged chunk, and for a disk that is in use. */
export const [damagedStatus, busyStatus] = [74, 75];
