#!/usr/bin/env bash
# Runs a command with a real Kafka in HOOKLINE_TEST_KAFKA and a real PostgreSQL in
# HOOKLINE_TEST_POSTGRES. One that is not given is started on loopback, or on
# LISTEN_ADDRESS, and stopped afterwards.
set -euo pipefail

scripts=$(cd "$(dirname "$0")/../deploy/local" && pwd)
scratch=$(mktemp -d)
chmod 755 "$scratch" # PostgreSQL does not run as root, and must reach its folder.

clean_up() {
  "$scripts/kafka.sh" stop "$scratch/kafka"
  [[ ! -d $scratch/postgres ]] || "$scripts/postgres.sh" stop "$scratch/postgres"
  rm -rf "$scratch"
}
trap clean_up EXIT

# Three free ports in a row, below those that the system hands out.
port=21000
address=${LISTEN_ADDRESS:-127.0.0.1}
while (: <"/dev/tcp/$address/$port" || : </dev/tcp/127.0.0.1/$((port + 1)) || : <"/dev/tcp/$address/$((port + 2))") 2>/dev/null; do
  port=$((port + 3))
done

HOOKLINE_TEST_KAFKA=${HOOKLINE_TEST_KAFKA:-$("$scripts/kafka.sh" start "$scratch/kafka" $port)}
HOOKLINE_TEST_POSTGRES=${HOOKLINE_TEST_POSTGRES:-$("$scripts/postgres.sh" start "$scratch/postgres" $((port + 2)))}
export HOOKLINE_TEST_KAFKA HOOKLINE_TEST_POSTGRES
"$@"
