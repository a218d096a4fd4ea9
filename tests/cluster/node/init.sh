#!/usr/bin/env bash
# The node's first process. It runs within the node's namespaces, in the folder that with-node.sh filled.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
state=$PWD
address=10.244.0.1

# The programs below write to fixed places, and each of those gets a mount that only the node sees.
mount_folders() {
  hostname node
  for folder in /run /var/tmp /var/cache /dev/shm; do
    mount -t tmpfs tmpfs $folder
  done
  mkdir lib log
  mount --bind lib /var/lib
  mount --bind log /var/log
  printf '127.0.0.1 localhost\n%s node\n' $address >hosts
  : >resolv.conf
  mount --bind hosts /etc/hosts
  mount --bind resolv.conf /etc/resolv.conf
  mount --make-rshared /
}

# Pods have addresses of both families, and Services of IPv4.
make_network() {
  ip link set lo up
  ip link add cni0 type bridge
  ip link set cni0 address 02:00:00:00:00:01 up
  ip address add $address/24 dev cni0
  ip address add fd00:10:244::1/64 dev cni0 nodad
  ip route add 10.96.0.0/24 dev cni0
}

# Every part signs in with the same token, as the administrator.
make_credentials() {
  local token
  token=$(openssl rand -hex 16)
  echo "$token,admin,admin,system:masters" >tokens
  openssl genrsa -out accounts.key 2048
  openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=kubernetes -keyout api.key -out api.crt \
    -addext "subjectAltName=IP:127.0.0.1,IP:$address,IP:10.96.0.1"
  cat >kubeconfig <<YAML
apiVersion: v1
kind: Config
clusters: [{name: node, cluster: {server: "https://$address:6443", certificate-authority: $state/api.crt}}]
users: [{name: admin, user: {token: "$token"}}]
contexts: [{name: node, context: {cluster: node, user: admin}}]
current-context: node
YAML
}

# Nothing provisions volumes here, so there are some that are ready made.
make_volumes() {
  cat "$here/storage-class.yaml"
  for number in $(seq 10); do
    mkdir -p "/var/lib/volumes/$number"
    sed "s/NUMBER/$number/" "$here/volume.yaml"
  done
}

start() { "$@" >"$1.log" 2>&1 & }

start_control_plane() {
  start etcd --data-dir /var/tmp/etcd --listen-peer-urls http://127.0.0.1:2380 \
    --listen-client-urls http://127.0.0.1:2379 --advertise-client-urls http://127.0.0.1:2379
  start kube-apiserver --etcd-servers http://127.0.0.1:2379 --bind-address $address --advertise-address $address \
    --service-cluster-ip-range 10.96.0.0/24 --kubelet-preferred-address-types InternalIP \
    --tls-cert-file api.crt --tls-private-key-file api.key --token-auth-file tokens --authorization-mode RBAC \
    --service-account-key-file accounts.key --service-account-signing-key-file accounts.key \
    --service-account-issuer https://kubernetes.default.svc
  until curl --silent --fail --cacert api.crt "https://$address:6443/readyz"; do sleep 0.2; done
  start kube-controller-manager --kubeconfig kubeconfig --leader-elect=false --secure-port 0 \
    --service-account-private-key-file accounts.key --root-ca-file api.crt --flex-volume-plugin-dir /var/lib/flex
  start kube-scheduler --kubeconfig kubeconfig --leader-elect=false --secure-port 0
}

start_worker() {
  mkdir /run/cni-settings
  cp "$here/pods.conflist" /run/cni-settings/
  start containerd --config "$here/containerd.toml"
  "$here/build-images.sh" >images.log 2>&1
  start kubelet --config "$here/kubelet.yaml" --kubeconfig kubeconfig --node-ip $address
  start kube-proxy --config "$here/kube-proxy.yaml"
  start coredns -conf "$here/Corefile"
}

mount_folders
make_network
make_credentials
make_volumes >volumes.yaml
start_control_plane
start_worker
touch started
# The node ends by itself if whoever started it has been killed.
exec sleep 2h
