# shellcheck shell=bash
# Runs commands side by side. Each one's output is held back until it ends, and then shown whole.

PARTS_AT_ONCE=${PARTS_AT_ONCE:-2}
# Seconds from the start of the script. A part that hangs is ended then, so that its output is still seen.
PARTS_DEADLINE=${PARTS_DEADLINE:-4200}

declare -A commands=() logs=() starts=()
results=()
failed=()

# part COMMAND: starts it as soon as there is room.
part() {
  while ((${#commands[@]} >= PARTS_AT_ONCE)); do show_next_to_end; done
  local log left=$((PARTS_DEADLINE - SECONDS))
  log=$(mktemp)
  timeout --verbose --kill-after=30 $((left > 0 ? left : 1)) bash -euo pipefail -c "$1" </dev/null >"$log" 2>&1 &
  commands[$!]=$1 logs[$!]=$log starts[$!]=$SECONDS
}

show_next_to_end() {
  local pid status=0 verdict=passed
  # Not `wait -n`, which overlooks a process that has already ended.
  while :; do
    for pid in "${!commands[@]}"; do kill -0 "$pid" 2>/dev/null || break 2; done
    sleep 0.5
  done
  wait "$pid" || status=$?
  if ((status != 0)); then
    verdict="FAILED with status $status"
    failed+=("${commands[$pid]}")
  fi
  results+=("$verdict in $((SECONDS - ${starts[$pid]})) s: ${commands[$pid]}")
  printf '\n===== %s\n' "${results[-1]}"
  cat "${logs[$pid]}"
  rm "${logs[$pid]}"
  unset "commands[$pid]"
}

wait_for_parts() {
  while ((${#commands[@]} > 0)); do show_next_to_end; done
  printf '\n===== Parts\n'
  printf '%s\n' "${results[@]}"
}

stop_parts() {
  for pid in "${!commands[@]}"; do kill "$pid" 2>/dev/null || true; done
}

# Says nothing if all have passed.
fail_if_any_part_did() {
  ((${#failed[@]} == 0)) && return
  printf 'FAILED: %s\n' "${failed[@]}"
  exit 1
}
