#!/usr/bin/env bash
# Prints the path of a program or a file that the tests need. One that is not on PATH is fetched, in a pinned
# version, into $TOOLS. A system package is installed with apt where that is allowed.
set -euo pipefail

tools=${TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/hookline/tools}
name=${1:?usage: tool.sh NAME}
PATH=$tools/bin:$PATH:/usr/sbin:/usr/lib/cni

fail() {
  echo "tool.sh: $*" >&2
  exit 1
}

from_apt() {
  local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
  ((EUID == 0)) || apt=(sudo -n "${apt[@]}")
  { "${apt[@]}" update && "${apt[@]}" install -y --no-install-recommends "$@"; } || fail "install $name (on Debian: $*)"
}

# Installing Debian's containerd would start it as a service of the machine, so its programs are only unpacked.
unpack_containerd() (
  from_apt runc
  package=$(mktemp -d)
  trap 'rm -rf "$package"' EXIT
  cd "$package"
  apt-get -qq -o APT::Sandbox::User="$(id -un)" download containerd
  dpkg-deb --extract containerd_*.deb .
  cp usr/bin/{containerd,containerd-shim-runc-v2,ctr} "$tools/bin/"
)

# Takes PACKAGE VERSION. Fails where there is no micromamba.
from_conda_forge() {
  local prefix=$tools/$1
  command -v micromamba >/dev/null || return
  [[ -x $prefix/bin/$name ]] ||
    micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "$1=$2" || return
  ln -sf "$prefix/bin/$name" "$tools/bin/"
}

only_from_conda_forge() {
  from_conda_forge "$@" || fail "install micromamba, which fetches $name from conda-forge, or put $name $2 on PATH"
}

# Builds a command of a Go module: MODULE VERSION COMMAND. Without optimisation, which is quicker to build.
from_go_module() (
  command -v go >/dev/null || fail "install Go, which builds $name, or put $name on PATH"
  module=$(mktemp -d)
  trap 'rm -rf "$module"' EXIT
  cd "$module"
  go mod init tools
  go get "$1@$2"
  go mod edit -tool="$1/$3"
  go mod tidy
  GOBIN=$tools/bin CGO_ENABLED=0 go install -gcflags='all=-N -l -dwarf=false' -ldflags='-s -w' tool
)

# Joins some of the CRDs that a Go module ships: MODULE VERSION FILE... It is marked executable to be found.
crds_of_go_module() (
  command -v go >/dev/null || fail "install Go, which fetches $name"
  cd "$tools"
  go mod download "$1@$2"
  cd "$(go env GOMODCACHE)/$1@$2"
  crds=$(for file in "${@:3}"; do echo --- && cat "$file" || exit; done)
  install -m 755 /dev/stdin "$tools/bin/$name" <<<"$crds"
)

# A script for the browser. It is marked executable so that it is found as the programs are.
fetch_axe() {
  command -v npm >/dev/null || fail "install Node.js, whose npm fetches axe-core"
  npm install --silent --no-audit --no-fund --ignore-scripts --prefix "$tools/axe" axe-core@4.14.1
  install -m 755 "$tools/axe/node_modules/axe-core/axe.min.js" "$tools/bin/axe.js"
}

# A command that fails unless its argument is TraceQL, by Grafana's own grammar.
fetch_traceql() {
  command -v npm >/dev/null || fail "install Node.js, whose npm fetches the grammar of TraceQL"
  npm install --silent --no-audit --no-fund --ignore-scripts --prefix "$tools/traceql" @grafana/lezer-traceql@1.0.0 @lezer/lr@1.4.2
  install -m 755 /dev/stdin "$tools/bin/traceql" <<SCRIPT
#!/usr/bin/env node
require("$tools/traceql/node_modules/@grafana/lezer-traceql").parser.configure({ strict: true }).parse(process.argv[2]);
SCRIPT
}

fetch() {
  case $name in
  buildah | catatonit | conntrack | curl | iptables | kcat | openssl | runc | shellcheck) from_apt "$name" ;;
  actionlint) from_conda_forge actionlint 1.7.12 || from_go_module github.com/rhysd/actionlint v1.7.12 cmd/actionlint ;;
  syft) from_conda_forge syft 1.44.0 || from_go_module github.com/anchore/syft v1.44.0 cmd/syft ;;
  cargo-deny) from_conda_forge cargo-deny 0.19.0 || cargo install --quiet --locked --debug --root "$tools" cargo-deny@0.19.0 ;;
  cargo-fuzz) cargo install --quiet --locked --debug --root "$tools" cargo-fuzz@0.13.2 ;;
  jaeger) from_go_module github.com/jaegertracing/jaeger v1.75.0 cmd/jaeger ;;
  prometheus | promtool) from_apt prometheus ;;
  chromium) from_apt chromium fonts-inter fonts-dejavu-core ;;
  axe.js) fetch_axe ;;
  traceql) fetch_traceql ;;
  helm) from_go_module helm.sh/helm/v4 v4.3.2 cmd/helm ;;
  kube-linter) from_go_module golang.stackrox.io/kube-linter v0.6.4 cmd/kube-linter ;;
  busybox) from_apt busybox-static ;;
  ip) from_apt iproute2 ;;
  host-local) from_apt containernetworking-plugins ;;
  containerd | containerd-shim-runc-v2 | ctr) unpack_containerd ;;
  coredns) only_from_conda_forge coredns 1.8.4 ;;
  etcd) only_from_conda_forge etcd 3.4.16 ;;
  kubectl | kubelet | kube-*) only_from_conda_forge kubernetes 1.34.3 ;;
  gateway-api-crds.yaml)
    crds_of_go_module sigs.k8s.io/gateway-api v1.6.3 config/crd/standard/gateway.networking.k8s.io_httproutes.yaml
    ;;
  keda-crds.yaml)
    crds_of_go_module github.com/kedacore/keda/v2 v2.20.2 config/crd/bases/keda.sh_{scaledobjects,triggerauthentications}.yaml
    ;;
  prometheus-operator-crds.yaml)
    crds_of_go_module github.com/prometheus-operator/prometheus-operator v0.92.1 \
      example/prometheus-operator-crd/monitoring.coreos.com_{prometheusrules,servicemonitors}.yaml
    ;;
  *) fail "there is no recipe for $name" ;;
  esac
}

# The tests use flags that Helm 3 lacks.
is_at_hand() {
  command -v "$name" >/dev/null && [[ $name != helm || $(helm version --short) != v3* ]]
}

if ! is_at_hand; then
  mkdir -p "$tools/bin"
  fetch >&2
  hash -r
fi
command -v "$name"
