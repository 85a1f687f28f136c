#!/bin/bash
# Stands in for nbdkit's vddk plugin alone: the real nbdkit runs with the same flags and filter, and its curl
# plugin hands the other parameters to the simulator.
flags=() filter=() parameters=()
while [[ $1 != vddk ]]; do flags+=("$1"); shift; done
shift
for word; do
  case $word in
    --dump-plugin) [[ -d ${2#libdir=} ]] && echo "vddk_dll=${2#libdir=}/lib64/libvixDiskLib.so"; exit 0 ;;
    minblock=* | maxdata=*) filter+=("$word") ;;
    password=-*) IFS= read -r -u "${word#password=-}" secret; parameters+=("password=$secret") ;;
    password=*) echo 'The password is in the arguments.' >&2; exit 1 ;;
    server=* | port=*) declare "$word" ;;
    *) parameters+=("$word") ;;
  esac
done
query=$(printf '%s\n' "${parameters[@]}" | basenc --base64url -w0)
exec nbdkit "${flags[@]}" curl "url=https://$server:$port/vddk?$query" sslverify=false "${filter[@]}"
