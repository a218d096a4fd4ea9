#!/usr/bin/env bash
# Installs Hookline outside the checkout in both ways that users do, and runs the demo from each: from the archive
# that `make dist` left in dist/, and with `cargo install` from the last commit. Arguments go to `cargo install`.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cd "$root/dist"
sha256sum --check SHA256SUMS
tar --extract --gzip --file "$(awk '/\.tar\.gz$/ { print $2 }' SHA256SUMS)" --directory "$scratch" --strip-components 1
cd "$scratch"
./hookline demo --once

cargo install --locked --git "file://$root" --root "$scratch/cargo" "$@" hookline
cargo/bin/hookline demo --once
echo "The demo passed from the archive and after cargo install."
