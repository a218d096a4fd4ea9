#!/usr/bin/env bash
# A real Apache Kafka broker on 127.0.0.1, with no container engine. It needs Java 17 and Maven.
#
#   kafka.sh start DIR PORT [KEY=VALUE...]   starts it, with DIR's data if there is any, and prints its
#                                            address; the controller takes the next port
#   kafka.sh stop DIR                        stops it, and keeps the data
#   kafka.sh classpath                       prints the jars, for running Kafka's own tools
#
# KEY=VALUE replaces a broker setting. KAFKA_JAVA_OPTIONS goes to the JVM, and KAFKA_FORMAT_OPTIONS
# to the tool that formats a new DIR. LISTEN_ADDRESS replaces 127.0.0.1, for clients such as pods.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
tools=${TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/hookline/tools}
address=${LISTEN_ADDRESS:-127.0.0.1}
jars=$tools/kafka-$(cksum <"$here/kafka-pom.xml" | cut -d' ' -f1)

fail() {
  echo "kafka.sh: $*" >&2
  exit 1
}

fetch() {
  command -v java >/dev/null || fail "Java 17 or later is needed, such as Debian's default-jre-headless"
  [[ -d $jars ]] && return
  command -v mvn >/dev/null || fail "Maven is needed to fetch Kafka, such as Debian's maven"
  echo "Fetching Apache Kafka into $jars" >&2
  mvn --quiet --batch-mode -f "$here/kafka-pom.xml" dependency:copy-dependencies -DoutputDirectory="$jars.$$" >&2
  mv -T "$jars.$$" "$jars" 2>/dev/null || mv "$jars.$$" "$jars"
}

# The id in the file counts only while it still belongs to this broker.
running() {
  [[ -f $dir/pid ]] && pid=$(<"$dir/pid") && ps -ww -o args= -p "$pid" | grep -qF "$dir/server.properties"
}

configure() {
  cat <<PROPERTIES
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@127.0.0.1:$((port + 1))
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://$address:$port,CONTROLLER://127.0.0.1:$((port + 1))
log.dirs=$dir/data
auto.create.topics.enable=false
# A lone broker has nobody to hand over to, and Kafka drops the end of a transaction for a partition with no leader.
controlled.shutdown.enable=false
group.initial.rebalance.delay.ms=0
offsets.topic.num.partitions=4
offsets.topic.replication.factor=1
transaction.state.log.num.partitions=4
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
share.coordinator.state.topic.replication.factor=1
log.cleaner.dedupe.buffer.size=33554432
PROPERTIES
  printf '%s\n' "$@"
}

launch() {
  : >"$dir/log"
  nohup "${java[@]}" -cp "$jars/*" kafka.Kafka "$dir/server.properties" "$@" >>"$dir/log" 2>&1 </dev/null &
  echo $! >"$dir/pid"
  await says 'Kafka Server started' || fail "the broker did not start: see $dir/log"
}

# Tries a command for three minutes, or until the process that was launched has ended.
await() {
  for _ in $(seq 900); do
    "$@" && return
    kill -0 $! 2>/dev/null || break
    sleep 0.2
  done
  return 1
}

says() { grep -q "$1" "$dir/log"; }
metadata_size() { wc -c "$dir"/data/__cluster_metadata-0/*.log | tail -n 1; }
outgrew() { [[ $(metadata_size) != "$1" ]]; }

# Until its last life is fenced, a starting broker believes that it leads, and tries to end the transactions
# that it finds. If it is fenced meanwhile, Kafka gives up on them and they hang. So the controller runs alone first.
fence_last_life() {
  launch --override process.roles=controller --override "listeners=CONTROLLER://127.0.0.1:$((port + 1))" \
    --override "advertised.listeners=CONTROLLER://127.0.0.1:$((port + 1))" --override metadata.max.idle.interval.ms=100 \
    --override broker.session.timeout.ms=200 --override broker.heartbeat.interval.ms=100
  await says 'Becoming the active controller' || fail "the controller did not take charge: see $dir/log"
  # It logs the fence before it stores it, and a stop in between loses it. It also stores a record whenever it is
  # idle, and these come after the fence once the session's timeout has passed.
  for _ in 1 2 3 4 5; do
    await outgrew "$(metadata_size)" || fail "the controller stores nothing: see $dir/log"
  done
  stop
}

start() {
  running && return
  fetch
  configure "$@" >"$dir/server.properties"
  local java format
  read -ra java <<<"java -Xmx1g -Dorg.slf4j.simpleLogger.showDateTime=true ${KAFKA_JAVA_OPTIONS:-}"
  read -ra format <<<"${KAFKA_FORMAT_OPTIONS:-}"
  if [[ ! -f $dir/data/meta.properties ]]; then
    "${java[@]}" -cp "$jars/*" kafka.tools.StorageTool format -t aG9va2xpbmUtbG9jYWwtMQ -c "$dir/server.properties" "${format[@]}" \
      >"$dir/log" 2>&1 || fail "the data folder could not be formatted: see $dir/log"
  elif ! grep -q '^controller.quorum.voters=.*,' "$dir/server.properties"; then
    fence_last_life # In a cluster, the other brokers take over.
  fi
  launch
}

stop() {
  running || return 0
  kill "$pid"
  for _ in $(seq 150); do
    running || return 0
    sleep 0.2
  done
  kill -9 "$pid"
}

case "${1:-} $#" in
"start 1" | "start 2") fail "start needs a folder and a port" ;;
start*)
  mkdir -p "$2"
  dir=$(cd "$2" && pwd) port=$3
  start "${@:4}"
  echo "$address:$port"
  ;;
"stop 2") if dir=$(cd "$2" 2>/dev/null && pwd); then stop; fi ;;
"classpath 1") fetch && echo "$jars/*" ;;
*) fail "usage: kafka.sh start DIR PORT [KEY=VALUE...] | stop DIR | classpath" ;;
esac
