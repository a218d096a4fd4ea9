#!/usr/bin/env bash
# Builds the images that the tests install, and prints their names. Also copies the build's context to OUTPUT.
#
#   images.sh SOURCE OUTPUT [RELEASE...]
#
# SOURCE is the repository, and each RELEASE a folder from release.sh. BUILD is the command that builds.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
source=$1 output=$2
read -ra build <<<"${BUILD:-docker build}"

"${build[@]}" --file "$here/context.Dockerfile" --output "type=local,dest=$output" "$source" >&2
"${build[@]}" --file "$source/deploy/Dockerfile" --tag localhost/hookline:today "$source" >&2
echo localhost/hookline:today

for release in "${@:3}"; do
  image=localhost/hookline:$(basename "$release")
  "${build[@]}" --file "$here/release.Dockerfile" --tag "$image" "$release" >&2
  echo "$image"
done
