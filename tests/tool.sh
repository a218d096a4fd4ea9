#!/usr/bin/env bash
# Prints the path of a program that the tests need. One that is not on PATH is fetched, in a pinned
# version, into $TOOLS. A system package is installed with apt where that is allowed.
set -euo pipefail

tools=${TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/hookline/tools}
name=${1:?usage: tool.sh NAME}
PATH=$PATH:$tools/bin

fail() {
  echo "tool.sh: $*" >&2
  exit 1
}

from_apt() {
  local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
  ((EUID == 0)) || apt=(sudo -n "${apt[@]}")
  { "${apt[@]}" update && "${apt[@]}" install -y --no-install-recommends "$@"; } || fail "install $name (on Debian: $*)"
}

fetch() {
  case $name in
  kcat) from_apt kcat ;;
  *) fail "there is no recipe for $name" ;;
  esac
}

if ! command -v "$name" >/dev/null; then
  mkdir -p "$tools/bin"
  fetch >&2
fi
command -v "$name"
