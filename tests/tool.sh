#!/usr/bin/env bash
# Prints the path of a program that the tests need. One that is not on PATH is fetched, in a pinned
# version, into $TOOLS. A system package is installed with apt where that is allowed.
set -euo pipefail

tools=${TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/hookline/tools}
name=${1:?usage: tool.sh NAME}
PATH=$PATH:$tools/bin

fail() {
  echo "tool.sh: $*" >&2
  exit 1
}

from_apt() {
  local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600)
  ((EUID == 0)) || apt=(sudo -n "${apt[@]}")
  { "${apt[@]}" update && "${apt[@]}" install -y --no-install-recommends "$@"; } || fail "install $name (on Debian: $*)"
}

# Fails where there is no micromamba.
from_conda_forge() {
  command -v micromamba >/dev/null &&
    micromamba create --quiet --yes --prefix "$tools/$name" --override-channels --channel conda-forge "$name=$1" &&
    ln -sf "$tools/$name/bin/$name" "$tools/bin/"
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

# A script for the browser. It is marked executable so that it is found as the programs are.
fetch_axe() {
  command -v npm >/dev/null || fail "install Node.js, whose npm fetches axe-core"
  npm install --silent --no-audit --no-fund --ignore-scripts --prefix "$tools/axe" axe-core@4.14.1
  install -m 755 "$tools/axe/node_modules/axe-core/axe.min.js" "$tools/bin/axe.js"
}

fetch() {
  case $name in
  kcat | shellcheck) from_apt "$name" ;;
  cargo-deny) from_conda_forge 0.19.0 || cargo install --quiet --locked --debug --root "$tools" cargo-deny@0.19.0 ;;
  cargo-fuzz) cargo install --quiet --locked --debug --root "$tools" cargo-fuzz@0.13.2 ;;
  jaeger) from_go_module github.com/jaegertracing/jaeger v1.75.0 cmd/jaeger ;;
  prometheus | promtool) from_apt prometheus ;;
  chromium) from_apt chromium fonts-inter fonts-dejavu-core ;;
  axe.js) fetch_axe ;;
  helm) from_go_module helm.sh/helm/v4 v4.3.2 cmd/helm ;;
  kube-linter) from_go_module golang.stackrox.io/kube-linter v0.6.4 cmd/kube-linter ;;
  *) fail "there is no recipe for $name" ;;
  esac
}

if ! command -v "$name" >/dev/null; then
  mkdir -p "$tools/bin"
  fetch >&2
fi
command -v "$name"
