#!/usr/bin/env bash
# Runs the tests against Debian's serial and OpenMP builds of OpenBLAS. They are unpacked under
# target/, so the system's own stays as it is. Usage: scripts/other-openblas.sh [serial|openmp]...
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
[ $# -gt 0 ] || set -- serial openmp

for kind in "$@"; do
  work=$root/target/openblas-$kind
  mkdir -p "$work"
  if [ ! -d "$work/usr" ]; then
    (cd "$work" && apt-get download -qq "libopenblas-$kind-dev" "libopenblas0-$kind")
    for package in "$work"/*.deb; do dpkg --extract "$package" "$work"; done
    cp "$(pkg-config --variable libdir lapacke)/liblapacke.a" "$work"/usr/lib/*/"openblas-$kind"
  fi
  KRONREG_OPENBLAS_DIR=$(echo "$work"/usr/lib/*/"openblas-$kind")
  export KRONREG_OPENBLAS_DIR CARGO_TARGET_DIR=$root/target/other-openblas

  # As in `make test`, kronreg itself is less optimized, and has run-time checks.
  checked=()
  for setting in overflow-checks=true debug-assertions=true opt-level=1; do
    checked+=(--config "profile.release.package.kronreg.$setting")
  done
  cargo test --release --locked "${checked[@]}"

  rm -rf "$work/python"
  mkdir -p "$work/python"
  cp -r bindings/python/kronreg "$work/python"
  cp "$CARGO_TARGET_DIR/release/deps/libkronreg.so" "$work/python/kronreg"
  PYTHONPATH=$work/python KRONREG_EXPECTED_THREADING=$kind target/venv/bin/python -m pytest -q bindings/python/tests
done
