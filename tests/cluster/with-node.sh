#!/usr/bin/env bash
# Starts a Kubernetes node with Hookline's images, runs a command in the node's network, and ends it all.
#
# The node has user, network, mount and process namespaces of its own, and no route out. Its root is an id with no
# rights on this machine, so the kernel lets it change none of the machine's settings, cgroups or files.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
root=$(cd "$here/../.." && pwd)
first_id=1000000

if ((EUID != 0)) || ! unshare --user --net --mount true 2>/dev/null; then
  cat >&2 <<'TEXT'
make cluster: starting a node needs root on Linux, and the right to make namespaces, which a container often lacks.
Run it as root, or use a cluster of your own: `kind create cluster`, then `make cluster KUBE_CONTEXT=kind-kind`.
`make test` takes KUBE_CONTEXT too.
TEXT
  exit 1
fi

# The node cannot read the home folder, so it gets copies of all that it uses.
fill_state_folder() {
  local tool program release
  for tool in buildah busybox catatonit conntrack curl host-local ip iptables openssl runc; do
    "$root/tests/tool.sh" $tool >/dev/null
  done
  mkdir -p "$state"/{bin,source,releases,output}
  for tool in containerd containerd-shim-runc-v2 coredns ctr etcd kubelet kube-{apiserver,controller-manager,proxy,scheduler}; do
    program=$("$root/tests/tool.sh" "$tool")
    install "$program" "$state/bin/"
  done
  for release in $("$root/tests/release.sh"); do
    install -D "$release/hookline" "$state/releases/$(basename "$release")/hookline"
  done
  install "${HOOKLINE_BIN:-$root/target/debug/hookline}" "$state/hookline"
  git -C "$root" ls-files -z --cached --others --exclude-standard |
    tar --create --directory "$root" --null --files-from - --ignore-failed-read | tar --extract --directory "$state/source"
  chown -R $first_id:$first_id "$state"
}

# Waits up to three minutes for a command to succeed.
await() {
  local deadline=$((SECONDS + 180))
  until "$@" &>/dev/null; do
    if ((SECONDS > deadline)) || ! kill -0 "$!" 2>/dev/null; then
      tail -n 15 "$state"/*.log >&2
      echo "make cluster: the node did not start. It was waiting for: $*" >&2
      exit 1
    fi
    sleep 0.1
  done
}

has_own_users() { [[ $(readlink "/proc/$1/ns/user") != $(readlink /proc/self/ns/user) ]]; }

# `unshare --map-root-user` maps one id, and pods need more. So a process holds the namespace while its ids are mapped.
start_node() {
  unshare --user sleep 60 &
  holder=$!
  await has_own_users "$holder"
  echo "0 $first_id 65536" >"/proc/$holder/uid_map"
  echo "0 $first_id 65536" >"/proc/$holder/gid_map"
  env --ignore-environment --chdir "$state" PATH="$state/bin:/usr/sbin:/usr/bin:/sbin:/bin" HOME="$state" \
    setsid nsenter --user --target "$holder" unshare --net --mount --pid --ipc --uts --cgroup --fork --kill-child --mount-proc \
    catatonit -- source/tests/cluster/node/init.sh >"$state/node.log" 2>&1 </dev/null &
  node=$!
  await test -e "$state/started"
}

in_network() { nsenter --net --target "$node" "$@"; }

# The end of the node's first process ends every other.
clean_up() {
  # shellcheck disable=SC2086 # Either may not have been started.
  kill -KILL ${holder:-} ${node:-} 2>/dev/null || true
  wait 2>/dev/null
  rm -rf "$state" 2>/dev/null || { sleep 2 && rm -rf "$state"; }
}

state=$(mktemp -d /tmp/hookline-node.XXXXXX)
trap clean_up EXIT
kubectl=$("$root/tests/tool.sh" kubectl)
export KUBECONFIG=$state/kubeconfig

fill_state_folder
start_node
await in_network "$kubectl" wait --for condition=Ready node/node --timeout 1s
await in_network "$kubectl" get serviceaccount default
in_network "$kubectl" apply --filename "$state/volumes.yaml" >/dev/null

LISTEN_ADDRESS=10.244.0.1 HOOKLINE_TEST_BUILD_CONTEXT=$state/output/context in_network "$@"
