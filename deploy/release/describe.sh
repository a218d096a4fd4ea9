#!/usr/bin/env bash
# Adds to a release's files an SBOM of every crate in Cargo.lock, and SHA256SUMS for them all.
#
#   describe.sh VERSION FOLDER
set -euo pipefail

usage="usage: describe.sh VERSION FOLDER"
version=${1:?$usage} folder=${2:?$usage}
root=$(cd "$(dirname "$0")/../.." && pwd)
syft=$("$root/tests/tool.sh" syft)

SYFT_CHECK_FOR_APP_UPDATE=false "$syft" scan --quiet "file:$root/Cargo.lock" \
  --source-name hookline --source-version "$version" --output "spdx-json=$folder/hookline-$version.spdx.json"

cd "$folder"
sha256sum "hookline-$version"[.-]* | tee SHA256SUMS
