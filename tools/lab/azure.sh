# Azurite's blob service at http://127.0.0.1:10000/lab, with its telemetry off. Resource Manager stays simulated.
. "$(dirname "${BASH_SOURCE[0]}")/box.sh"
VERSION=${LAB_AZURITE_VERSION:-3.37.0}
PREFIX=$LAB_CACHE/azurite-$VERSION

lab_install() {
  need_debs qemu-utils
  [ ! -f "$PREFIX/installed" ] || return 0
  mkdir -p "$PREFIX"
  # It declares Node 22, and runs on 20.
  nice npm install --prefix "$PREFIX" --ignore-scripts --no-audit --no-fund --engine-strict=false --loglevel error \
    "azurite@$VERSION"
  touch "$PREFIX/installed"
}

lab_start() {
  local key
  key=$(printf 'not a secret' | base64)
  mkdir -p data
  printf '%s\n' AZURITE_URL=http://127.0.0.1:10000/lab/ "AZURITE_KEY=$key" >env
  AZURITE_ACCOUNTS=lab:$key spawn azurite "$PREFIX/node_modules/.bin/azurite-blob" \
    --blobHost 127.0.0.1 --blobPort 10000 --location data --disableTelemetry --silent
  wait_for 120 azurite port_open 10000
}

lab_main "$@"
