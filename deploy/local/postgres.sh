#!/usr/bin/env bash
# A throwaway PostgreSQL for tests and benchmarks. It listens on 127.0.0.1 only, and trusts the user
# `hookline` without a password. With LISTEN_ADDRESS it listens there instead, and trusts this machine's networks.
#
#   postgres.sh start DIR PORT   starts it, with DIR's data if there is any, and prints its URL
#   postgres.sh stop DIR         stops it, and keeps the data
#   postgres.sh install          installs the server if it is missing, as `start` would
#
# Only the URL goes to standard output. All commands are safe to repeat.
set -euo pipefail

fail() {
  echo "postgres.sh: $*" >&2
  exit 1
}

# Debian keeps the server's programs off PATH, in a folder for each major version.
find_programs() {
  local initdb
  initdb=$(command -v initdb || printf '%s\n' /usr/lib/postgresql/*/bin/initdb | sort -V | tail -n 1)
  [[ -x $initdb ]] && programs=$(dirname "$initdb")
}

install_programs() {
  local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
  command -v apt-get >/dev/null || return 1
  ((EUID == 0)) || apt=(sudo -n "${apt[@]}")
  echo "Installing PostgreSQL with apt" >&2
  "${apt[@]}" update >&2 && "${apt[@]}" install -y --no-install-recommends postgresql >&2
}

require_programs() {
  find_programs || { install_programs && find_programs; } ||
    fail "initdb and pg_ctl are missing. Install the PostgreSQL server (14 or later) and put them on PATH"
}

# PostgreSQL refuses to run as root.
as_owner() {
  if ((EUID == 0)); then
    (cd / && runuser -u "$owner" -- "$@")
  else
    "$@"
  fi
}

pg_ctl() {
  as_owner "$programs/pg_ctl" --pgdata "$data" "$@" >/dev/null
}

create() {
  mkdir -p "$data"
  if ((EUID == 0)); then
    chown "$owner" "$data"
    as_owner test -w "$data" ||
      fail "the user $owner, who runs PostgreSQL in place of root, cannot reach $data. Choose a DIR under /tmp"
  fi
  as_owner "$programs/initdb" --pgdata "$data" --username hookline --auth trust \
    --encoding UTF8 --locale C --no-sync >/dev/null
  [[ $address == 127.0.0.1 ]] || echo "host all hookline samenet trust" >>"$data/pg_hba.conf"
}

start() {
  local port=$1
  [[ $port =~ ^[0-9]+$ ]] || fail "PORT must be a number, and is '$port'"
  require_programs
  [[ -f $data/PG_VERSION ]] || create
  if pg_ctl status; then
    local running
    running=$(sed -n 4p "$data/postmaster.pid")
    [[ $running == "$port" ]] || fail "the server in $data is already running on port $running. Stop it first"
  else
    local settings="-c listen_addresses=$address -c port=$port -c unix_socket_directories=''"
    settings+=" -c shared_buffers=512MB -c max_wal_size=4GB"
    if ! pg_ctl start --wait --log "$data/server.log" --options "$settings" </dev/null; then
      tail -n 5 "$data/server.log" >&2
      fail "PostgreSQL did not start. Its log is $data/server.log"
    fi
  fi
  echo "postgres://hookline@$address:$port/postgres"
}

stop() {
  if [[ -f $data/postmaster.pid ]] && find_programs && pg_ctl status; then
    pg_ctl stop --wait --mode fast
  fi
}

address=${LISTEN_ADDRESS:-127.0.0.1}
owner=nobody
id postgres &>/dev/null && owner=postgres
data=${2:-}/data
[[ $data == /* ]] || data=$PWD/$data

case "${1:-} $#" in
  "start 3") start "$3" ;;
  "stop 2") stop ;;
  "install 1") require_programs ;;
  *) fail "usage: postgres.sh start DIR PORT | stop DIR | install" ;;
esac
