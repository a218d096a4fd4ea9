#!/usr/bin/env bash
# Packs a built binary as FOLDER/hookline-VERSION-TARGET.tar.gz, beside the packaged chart and SHA256SUMS.
#
#   dist.sh BINARY FOLDER
#
# With IMAGE, the chart installs that repository's image by default.
set -euo pipefail

usage="usage: dist.sh BINARY FOLDER"
binary=${1:?$usage} folder=${2:?$usage}
root=$(cd "$(dirname "$0")/.." && pwd)
helm=$("$root/tests/tool.sh" helm)
version=$("$binary" --version | cut -d' ' -f2)
name=hookline-$version-$(rustc -vV | sed -n 's/^host: //p')

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$stage/$name" "$folder"
install -m 755 "$binary" "$stage/$name/hookline"
cp -R "$root"/{LICENSE,README.md,CHANGELOG.md,CONTRIBUTING.md,SECURITY.md,docs} "$stage/$name"
tar --create --directory "$stage" --owner 0 --group 0 --numeric-owner "$name" |
  gzip --no-name "-${GZIP_LEVEL:-9}" >"$folder/$name.tar.gz"

cp -R "$root/helm/hookline" "$stage/chart"
sed "s|^  repository: hookline$|  repository: ${IMAGE:-hookline}|" "$root/helm/hookline/values.yaml" >"$stage/chart/values.yaml"
"$helm" package "$stage/chart" --version "$version" --app-version "$version" --destination "$folder" >/dev/null

cd "$folder"
sha256sum "$name.tar.gz" "hookline-$version.tgz" | tee SHA256SUMS
