# Runs named stages in lanes that work at once. To be sourced; .ci/run shows how it is used.

# stage [--after NAME,NAME] NAME COMMAND...
# Waits for the stages that it needs, which may be in another lane, and is not run if one of them has not passed.
# Its output is printed in one piece when it ends, so that lanes do not mix their lines.
stage() {
  local needs=() need
  if [[ $1 == --after ]]; then IFS=, read -ra needs <<<"$2"; shift 2; fi
  local name=$1 outcome=passed
  shift
  for need in "${needs[@]}"; do
    until [[ -e $stages/$need.outcome ]]; do sleep 0.2; done
    [[ $(<"$stages/$need.outcome") == passed ]] || outcome="not run, since $need did not pass"
  done

  local start=$SECONDS
  if [[ $outcome == passed ]]; then
    echo "[$(clock "$SECONDS")] $name: $*"
    "$@" >"$stages/$name.log" 2>&1 </dev/null || outcome="FAILED with status $?"
  fi
  local line
  printf -v line '%-12s %s  %s' "$name" "$(clock $((SECONDS - start)))" "$outcome"
  touch "$stages/$name.log"
  printf '\n===== %s\n%s\n\n' "$line" "$(<"$stages/$name.log")"
  echo "$line" >>"$stages/summary"
  echo "$outcome" >"$stages/$name.partial"
  mv "$stages/$name.partial" "$stages/$name.outcome"
}

clock() { printf '%2d:%02d' $(($1 / 60)) $(($1 % 60)); }

# run_lanes FUNCTION...
# Ends with the output of each stage that failed and the time of every stage. Fails unless they all passed.
run_lanes() {
  stages=$(mktemp -d) || exit
  local lane status=0 file
  lanes=()
  trap 'rm -rf "$stages"' EXIT
  trap stop_lanes INT TERM HUP
  # Each lane gets a process group, so that it can be stopped with all that it has started.
  set -m
  for lane; do
    (
      trap '(($? == 0)) || { echo "The lane $lane died."; touch "$stages/died"; }' EXIT
      "$lane"
    ) &
    lanes+=($!)
  done
  set +m
  # A stage that fails does not end its lane. If a lane dies all the same, another may wait for it for ever.
  until [[ -z $(jobs -rp) ]]; do
    [[ ! -e $stages/died ]] || stop_lanes
    sleep 0.2
  done
  for lane in "${lanes[@]}"; do wait "$lane" || status=1; done

  for file in "$stages"/*.outcome; do
    [[ $(<"$file") == passed ]] || status=1
    [[ $(<"$file") == FAILED* ]] || continue
    printf '\n===== The end of %s, which failed\n' "$(basename "$file" .outcome)"
    tail -n 100 "${file%.outcome}.log"
  done
  printf '\n===== Stages\n%s\n%-12s %s\n' "$(<"$stages/summary")" total "$(clock "$SECONDS")"
  return "$status"
}

# A run that is stopped, perhaps for taking too long, shows how far each stage had come.
stop_lanes() {
  local file
  for file in "$stages"/*.log; do
    [[ -e $file && ! -e ${file%.log}.outcome ]] || continue
    printf '\n===== The end of %s, which was stopped\n' "$(basename "$file" .log)"
    tail -n 100 "$file"
  done
  kill -- "${lanes[@]/#/-}" 2>/dev/null || true
  exit 1
}
