#!/bin/sh
set -eu
export NUMBA_CPU_NAME="${NUMBA_CPU_NAME:-$(cat "$KERNELS/cpu")}"
# Numba reads a cache only from a folder that it can write to, and the image may be read-only.
mkdir -p "$NUMBA_CACHE_DIR"
cp -Rf "$KERNELS/." "$NUMBA_CACHE_DIR"
exec online-submod "$@"
