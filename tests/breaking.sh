#!/usr/bin/env bash
# Fails if proto/ would break a program or a stored record that was made with a released version.
# proto/released.binpb is the definition as last released: `breaking.sh BUF --release` renews it.
set -euo pipefail
cd "$(dirname "$0")/../proto"

"$1" breaking --against released.binpb
if [[ ${2:-} == --release ]]; then
  "$1" build --exclude-source-info -o released.binpb
fi
