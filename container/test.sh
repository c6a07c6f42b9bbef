#!/bin/sh
# Build the image with buildah on a debootstrap base, so that no engine or registry is needed. Then run it as a
# cluster does: any uid, no home, a clean environment, a read-only image and input, and no network.
# Needs root, Debian's buildah and debootstrap, and `make install`.
set -eu
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export BUILDAH_ISOLATION=chroot

build() {
    buildah --root "$scratch/store" --runroot "$scratch/run" --storage-driver vfs "$@"
}

debootstrap --variant=minbase bookworm "$scratch/base" >/dev/null
# Trust what this machine trusts, in case it reaches PyPI through a proxy.
mkdir -p "$scratch/base/usr/local/share/ca-certificates"
cp /etc/ssl/certs/ca-certificates.crt "$scratch/base/usr/local/share/ca-certificates/host.crt"
printf '[global]\ncert = /usr/local/share/ca-certificates/host.crt\n' > "$scratch/base/etc/pip.conf"
base=$(build from scratch)
build add --quiet "$base" "$scratch/base" /
build commit --quiet "$base" base
# The default build, with a stand-in for TemplateFlow. Its toy atlases go in a copy, so that no real build finds them.
mkdir "$scratch/context"
cp -R Dockerfile .dockerignore LICENSE README.md pyproject.toml bids_conn container templates "$scratch/context"
.venv/bin/python container/templateflow_cache.py "$scratch/context/container/templateflow"
build bud --build-arg BASE=localhost/base --tag bids-conn "$scratch/context"

config=$(build inspect --type image --format '{{.OCIv1.Config.User}} {{.OCIv1.Config.Entrypoint}}' bids-conn)
test "$config" = "1000 [bids-conn]"
image=$(build mount "$(build from bids-conn)")
mkdir "$image/in" "$image/out"
mkdir -m 777 "$scratch/demo" "$scratch/out"

# Usage: run INPUT OUTPUT ARGUMENTS...
run() {
    unshare --mount --net sh -eu -c '
        image=$1 input=$2 output=$3
        shift 3
        mount --bind -o ro "$image" "$image"
        mount --rbind /dev "$image/dev"
        mount -t proc proc "$image/proc"
        mount -t tmpfs tmpfs "$image/tmp"
        mount --bind -o ro "$input" "$image/in"
        mount --bind "$output" "$image/out"
        exec chroot --userspec 43210:43210 "$image" env -i PATH=/usr/local/bin:/usr/bin:/bin "$@"
    ' sh "$image" "$@"
}

run "$scratch/out" "$scratch/demo" bids-conn demo /out
input=$scratch/demo/fmriprep
run "$input" "$scratch/out" bids-conn /in /out participant --participant-label 01 02 03 04 05 06 07 08
run "$input" "$scratch/out" NUMBA_DEBUG_CACHE=1 bids-conn /in /out group --contrast group --name test > "$scratch/log"
run "$input" "$scratch/out" /opt/bids-conn/bin/python -I -c \
    'from bids_conn.atlases.builtin import *; [one.load() for name in NAMES for one in builtin_sources(name)]'
test -s "$scratch/demo/bids-conn/group/demo/index.html"
test -s "$scratch/out/group/test/index.html"
if grep 'data saved' "$scratch/log" || ! grep -q 'data loaded' "$scratch/log"; then
    echo "The image did not use baked kernels for everything." >&2
    exit 1
fi
echo "The image loaded every atlas, ran the demo and both levels as uid 43210, and compiled nothing."
