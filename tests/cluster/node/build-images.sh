#!/usr/bin/env bash
# Builds Hookline's images within the node, and gives them to containerd.
#
# No registry can be reached, so the Dockerfile's two bases have stand-ins under their names. In the first, `cargo`
# only copies the binary that is built already. The second holds just the libraries and files that distroless has too.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
export BUILDAH_ISOLATION=chroot

# Takes a folder, the image's name, and options for `buildah config`.
commit_folder() {
  local container
  container=$(buildah from scratch)
  buildah add --quiet "$container" "$1" /
  buildah config --env PATH=/usr/local/bin:/usr/bin:/bin "${@:3}" "$container"
  buildah commit --quiet --rm "$container" "$2"
}

# Takes a folder, and the programs whose libraries go into it.
copy_libraries() {
  local library
  for library in $(ldd "${@:2}" 2>/dev/null | grep -o '/lib[^ ]* '); do
    cp --dereference --parents "$library" "$1"
  done
}

make_shell_folder() {
  mkdir -p "$1/bin"
  cp /bin/busybox "$1/bin/"
  copy_libraries "$1" /bin/busybox
  chroot "$1" /bin/busybox --install -s /bin
}

make_build_base() {
  make_shell_folder bases/build
  install -D /usr/bin/install bases/build/usr/bin/install
  copy_libraries bases/build /usr/bin/install
  install hookline bases/build/built
  printf '#!/bin/sh\nexec install -D /built target/release/hookline\n' >bases/build/bin/cargo
  chmod +x bases/build/bin/cargo
  commit_folder bases/build "docker.io/library/$1"
}

make_last_base() {
  install -D -m 644 /etc/ssl/certs/ca-certificates.crt bases/last/etc/ssl/certs/ca-certificates.crt
  install -d -m 1777 bases/last/tmp
  copy_libraries bases/last hookline releases/*/hookline
  echo nonroot:x:65532:65532::/home/nonroot:/sbin/nologin >bases/last/etc/passwd
  echo nonroot:x:65532: >bases/last/etc/group
  echo 'hosts: files dns' >bases/last/etc/nsswitch.conf
  commit_folder bases/last "$1"
}

mapfile -t bases < <(awk '$1 == "FROM" { print $2 }' source/deploy/Dockerfile)
make_build_base "${bases[0]}"
make_last_base "${bases[1]}"

install -D "$(command -v catatonit)" bases/pause/pause
commit_folder bases/pause localhost/pause:1 --entrypoint '["/pause", "-P"]' --user 65535
# The tests' sidecar.
make_shell_folder bases/busybox
commit_folder bases/busybox docker.io/library/busybox:1.37

images=$(BUILD='buildah build --pull-never' "$here/../images.sh" "$PWD/source" "$PWD/output/context" "$PWD"/releases/*)
for image in $images localhost/pause:1 docker.io/library/busybox:1.37; do
  buildah push --quiet "$image" "docker-archive:image.tar:$image"
  ctr --namespace k8s.io images import image.tar
  rm image.tar
done
