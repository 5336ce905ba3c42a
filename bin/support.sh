# shellcheck shell=bash
# Shared by the scripts here. Messages go to standard error, since some scripts print code to eval.

say() { echo "==> $*" >&2; }

# Runs a command with a dot for every few seconds, and shows what else it said only if it fails. Its standard
# output is passed on.
quietly() {
  local title=$1 log output pid ticks=0
  shift
  log=$(mktemp) output=$(mktemp)
  printf '==> %s ' "$title" >&2
  "$@" >"$output" 2>"$log" &
  pid=$!
  while kill -0 "$pid" 2>/dev/null; do
    sleep 0.2
    ((++ticks % 15)) || printf . >&2
  done
  if wait "$pid"; then
    echo " done" >&2
    cat "$output"
    rm -f "$log" "$output"
  else
    echo " failed" >&2
    cat "$output" "$log" >&2
    rm -f "$log" "$output"
    return 1
  fi
}

fail() {
  echo "$*" >&2
  exit 1
}

has() { command -v "$1" >/dev/null; }

can_use_apt() { [ "$(id -u)" = 0 ] && grep -qsx 'ID=debian' /etc/os-release; }

install_packages() {
  local package missing=()
  for package in "$@"; do
    [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
  done
  [ ${#missing[@]} = 0 ] && return
  say "Installing ${missing[*]}"
  apt-get update -qq >&2
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Each of these programs has a Debian package of the same name.
need_programs() {
  local program missing=()
  for program in "$@"; do has "$program" || missing+=("$program"); done
  [ ${#missing[@]} = 0 ] && return
  can_use_apt || fail "Install ${missing[*]} with your system's package manager, then run this again."
  install_packages "${missing[@]}"
}
