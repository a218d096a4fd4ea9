#!/usr/bin/env bash
# Prints what a release is published as, a NAME=VALUE on each line. Fails unless the tag is the code's version.
#
#   names.sh OWNER/REPOSITORY TAG
set -euo pipefail

usage="usage: names.sh OWNER/REPOSITORY TAG"
repository=${1:?$usage} tag=${2:?$usage}
root=$(cd "$(dirname "$0")/../.." && pwd)
version=$(sed -n 's/^version = "\(.*\)"$/\1/p' "$root/Cargo.toml")

if [[ $tag != "v$version" ]]; then
  echo "names.sh: the tag is $tag, and Cargo.toml has version $version. Tag this commit v$version, or change that" >&2
  exit 1
fi

# A registry's names are in lower case, and a repository's need not be.
echo "version=$version"
echo "image=ghcr.io/${repository,,}"
echo "charts=ghcr.io/${repository,,}/charts"
