#!/usr/bin/env bash
# Runs the system tests in lanes, three at once. "--lane NAME" runs one of them; other arguments go to a single run.
set -euo pipefail
cd "$(dirname "$0")/.."

lane_of() {
  case $1 in
    # These need the Debian guest.
    test/guest.* | test/morph.*) echo guests ;;
    # This one mostly waits for libvirt, so it runs beside the unit tests and not after them.
    packages/qemu/test/source.system.*) echo hypervisors ;;
    # These hold leases or locks that run out, or race a copy, so they must not wait for a core.
    packages/bullmq/* | packages/cli/* | packages/store-postgres/* | packages/transport/*) echo servers ;;
    test/faults.* | test/many-workers.* | test/readmes.* | test/stored-state.*) echo servers ;;
    *) echo programs ;;
  esac
}

run_lane() {
  local files=() file
  while IFS= read -r file; do
    [[ $(lane_of "$file") != "$1" ]] || files+=("$file")
  done < <(find packages/*/test test -name '*.system.test.ts')
  local vitest=(npx --no -- vitest run --project system "${files[@]}")
  case $1 in
    servers | hypervisors) "${vitest[@]}" ;;
    guests) nice -n 5 "${vitest[@]}" ;;
    # It is the longest, so it takes whatever the others leave.
    programs) nice -n 10 "${vitest[@]}" --fileParallelism ;;
    *) echo "There is no lane \"$1\". Use guests, hypervisors, servers or programs." >&2; return 2 ;;
  esac
}

if [[ ${1:-} == --lane ]]; then
  run_lane "${2:-}"
elif (($#)); then
  exec npx --no -- vitest run --project system "$@"
else
  source tools/stages.sh
  guests() { stage guests bash tools/test-system.sh --lane guests; }
  servers() {
    stage servers bash tools/test-system.sh --lane servers
    stage hypervisors bash tools/test-system.sh --lane hypervisors
  }
  programs() { stage programs bash tools/test-system.sh --lane programs; }
  run_lanes guests servers programs
fi
