#!/usr/bin/env bash
# Builds the image without a Docker engine or a registry, and runs both levels in it on real recordings:
# as another user, with no network and read-only input. Needs root, buildah, crun and debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."
recordings=$(realpath "${UNBRAID_TEST_DATA:-../shared/data}/recordings")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
store=(buildah --root "$work/store" --runroot "$work/run" --storage-driver vfs)

mirror=$(apt-get indextargets --format '$(REPO_URI) $(RELEASE)' | awk '$2 == "bookworm" && !seen++ { print $1 }')
debootstrap --variant=minbase bookworm "$work/rootfs" "$mirror" > /dev/null
rm -rf "$work"/rootfs/var/cache/apt/archives/*.deb "$work"/rootfs/var/lib/apt/lists/*
base=$("${store[@]}" from scratch)
"${store[@]}" add -q "$base" "$work/rootfs" /
"${store[@]}" commit -q --rm "$base" localhost/base

certificate=()
if [[ -n ${PIP_CERT:-} ]]; then
    certificate=(-v "$PIP_CERT:/run/host-ca.crt:ro" --build-arg PIP_CERT=/run/host-ca.crt)
fi
"${store[@]}" build --isolation chroot --pull-never --format docker --build-arg BASE=localhost/base \
    "${certificate[@]}" -t localhost/unbraid .
container=$("${store[@]}" from --pull-never localhost/unbraid)
entrypoint=$("${store[@]}" inspect --format '{{index .OCIv1.Config.Entrypoint 0}}' "$container")

for name in rave_avspeech eeglab_attention mne_implants; do
    install -d -o 1000 -g 1000 "$work/$name"
    for level in participant group; do
        unshare -n "${store[@]}" run --isolation chroot --user 1000:1000 \
            -v "$recordings/$name:/data:ro" -v "$work/$name:/out" "$container" -- "$entrypoint" /data /out "$level"
    done
    test -s "$work/$name/group.html"
    grep -q "The BIDS validator found" "$work/$name"/sub-*.html
done
"${store[@]}" images localhost/unbraid
