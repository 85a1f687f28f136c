#!/usr/bin/env bash
# Usage: build.sh SCRIPT [ARGUMENT...]. Runs one of the scripts beside it on the guests' folder, and prints that folder.
set -euo pipefail

# Outside the checkout, so that every clone shares the guests.
folder=${DROVER_GUEST_FOLDER:-$HOME/.cache/drover-tests/guest}
mkdir -p "$folder"
# Another run may be building the same guest, so they take turns.
flock --close "$folder" bash "$(dirname "$0")/${1:?usage: build.sh SCRIPT [ARGUMENT...]}" "$folder" "${@:2}" >&2
echo "$folder"
