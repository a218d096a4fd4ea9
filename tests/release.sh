#!/usr/bin/env bash
# Prints a folder for each commit in releases.txt, with that commit's files in source/ and its binary as `hookline`.
# Each is built once, from the repository's history, into $TOOLS.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
releases=${TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/hookline/tools}/releases

fail() {
  echo "release.sh: $*" >&2
  exit 1
}

# It has a target folder of its own. Cargo judges by files' times, so in a shared one it would take today's code for it.
build() (
  commit=$1
  git -C "$root" cat-file -e "$commit^{commit}" ||
    fail "the commit $commit is not in this clone's history: run \`git fetch --unshallow\`"
  echo "Building the released commit $commit" >&2
  mkdir -p "$releases"
  work=$(mktemp -d "$releases/building.XXXXXX")
  trap 'rm -rf "$work"' EXIT
  mkdir -p "$work/$commit/source"
  git -C "$root" archive "$commit" | tar --extract --directory "$work/$commit/source"

  features=()
  pkg-config --exists openssl 2>/dev/null || features=(--features vendored-openssl)
  cd "$work/$commit/source"
  CARGO_INCREMENTAL=0 cargo build --quiet --locked --package hookline "${features[@]}" --target-dir "$work/target" >&2
  mv "$work/target/debug/hookline" "$work/$commit/"
  mv "$work/$commit" "$releases/"
)

grep '^[0-9a-f]' "$root/tests/releases.txt" | while read -r commit _; do
  [[ -d $releases/$commit ]] || build "$commit"
  echo "$releases/$commit"
done
