#!/usr/bin/env bash
# Runs every fuzz target at once, for five minutes or the seconds given. An input that breaks one is left in artifacts/.
# The code under test has no `unsafe`, so there is no sanitizer, and stable Rust will do.
set -euo pipefail

cd "$(dirname "$0")"
seconds=${1:-300}
cargo_fuzz=$(../tests/tool.sh cargo-fuzz)
# Instrumented code shares nothing with the usual build.
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}/fuzz
nice "$cargo_fuzz" build --fuzz-dir . --sanitizer none --codegen-units 16
built=$CARGO_TARGET_DIR/$(rustc --print host-tuple)/release

targets=$("$cargo_fuzz" list --fuzz-dir .)
for target in $targets; do
  mkdir -p "corpus/$target" artifacts
  nice "$built/$target" "corpus/$target" "seeds/$target" -max_total_time="$seconds" -timeout=20 \
    -artifact_prefix="artifacts/$target-" 2>"artifacts/$target.log" &
done
wait

for target in $targets; do
  if grep -q '^Done' "artifacts/$target.log"; then
    echo "$target: $(grep '^Done' "artifacts/$target.log")"
  else
    echo "$target failed: see fuzz/artifacts/$target.log" >&2
    failed=1
  fi
done
exit "${failed:-0}"
