#!/bin/sh
# Numba reads a cache only from a folder that it can write to, and the image may be read-only.
set -eu
mkdir -p "$NUMBA_CACHE_DIR"
cp -Rf "$KERNELS/." "$NUMBA_CACHE_DIR"
exec online-submod "$@"
