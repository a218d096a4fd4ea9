#!/usr/bin/env bash
# Runs a command with a Kubernetes cluster that has Hookline's images, and a Kafka and a PostgreSQL that its pods reach.
# The cluster is a node that is started for it, or with KUBE_CONTEXT that context of the kubeconfig.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)

# The node has no network, so all that the tests use is fetched first.
for tool in helm kubectl {gateway-api,keda,prometheus-operator}-crds.yaml; do
  "$here/../tool.sh" "$tool" >/dev/null
done
"$here/../../deploy/local/kafka.sh" classpath >/dev/null
"$here/../../deploy/local/postgres.sh" install
"$here/../release.sh" >/dev/null

# Servers that are already running listen on loopback, where no pod reaches them.
unset HOOKLINE_TEST_KAFKA HOOKLINE_TEST_POSTGRES
if [[ -n ${KUBE_CONTEXT:-} ]]; then
  exec "$here/with-context.sh" "$here/../with-services.sh" "$@"
fi
exec "$here/with-node.sh" "$here/../with-services.sh" "$@"
