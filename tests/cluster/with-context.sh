#!/usr/bin/env bash
# Runs a command against the context KUBE_CONTEXT: a cluster on this machine, such as kind's, whose node's address can be
# reached from here. Docker builds the images. LOAD_IMAGE is the command that hands one to a cluster that is not kind's.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$here/../.." && pwd)
kubectl=$("$root/tests/tool.sh" kubectl)

if [[ -z ${LOAD_IMAGE:-} && $KUBE_CONTEXT != kind-* ]]; then
  echo "make cluster: set LOAD_IMAGE to the command that gives $KUBE_CONTEXT an image, such as 'minikube image load'" >&2
  exit 1
fi
read -ra load <<<"${LOAD_IMAGE:-kind load docker-image --name ${KUBE_CONTEXT#kind-}}"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The tests get a kubeconfig that has no other context.
"$kubectl" config view --context "$KUBE_CONTEXT" --minify --flatten >"$scratch/kubeconfig"
export KUBECONFIG=$scratch/kubeconfig
node=$("$kubectl" get nodes --output 'jsonpath={.items[0].status.addresses[?(@.type=="InternalIP")].address}')
# Pods reach this machine at the address from which it reaches their node.
own_address=$(ip -oneline route get "${node%% *}" | sed 's/.* src \([^ ]*\).*/\1/')

mapfile -t releases < <("$root/tests/release.sh")
images=$("$here/images.sh" "$root" "$scratch/context" "${releases[@]}")
for image in $images; do
  "${load[@]}" "$image"
done

LISTEN_ADDRESS=$own_address HOOKLINE_TEST_BUILD_CONTEXT=$scratch/context "$@"
