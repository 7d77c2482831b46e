#!/usr/bin/env bash
# Builds and tests for other systems, from x86-64 Debian. Usage: scripts/platforms.sh [aarch64|windows|macos]...
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
work=$root/target/platforms
python=$root/target/venv/bin/python
mkdir -p "$work"
[ $# -gt 0 ] || set -- macos aarch64 windows

# Debian's Rust comes with the source of the standard library, and so can build it for any target.
cross() {
  RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 /usr/bin/cargo "$1" -Zbuild-std --release --locked \
    --target "$target" --target-dir "$work" "${@:2}"
}

# Runs the Rust tests, and then tests/platforms on the command, which the arguments start.
run_tests() {
  cross test --lib
  # Under emulation the whole program would take hours.
  cross test --test numerics -- properties routes codec::format regression::bad_input tucker::model
  KRONREG_PLATFORM=$platform KRONREG_COMMAND="$*" "$python" -m pytest -q tests/platforms
}

# Debian's own arm64 packages, unpacked and not installed.
fetch_arm64_openblas() {
  local apt=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
    -o Dir::State="$1/apt" -o Dir::State::status=/dev/null -o Dir::Cache="$1/apt")
  mkdir -p "$1/apt/lists/partial"
  apt-get "${apt[@]}" update
  (cd "$1" && apt-get "${apt[@]}" download libopenblas-pthread-dev liblapacke-dev)
  for package in "$1"/*.deb; do dpkg --extract "$package" "$1"; done
  cp -L "$1"/usr/lib/*/liblapacke.a "$1"/usr/lib/*/openblas-pthread/libopenblas.a "$1"
}

aarch64() {
  target=aarch64-unknown-linux-gnu
  export KRONREG_OPENBLAS_DIR=$work/openblas-aarch64
  [ -f "$KRONREG_OPENBLAS_DIR/libopenblas.a" ] || fetch_arm64_openblas "$KRONREG_OPENBLAS_DIR"
  # This processor has NEON and no SVE, which is slow to emulate.
  local qemu="qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu"
  export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
  export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER=$qemu
  run_tests "$qemu" "$work/$target/release/kronreg"
}

# SciPy's build of OpenBLAS. Its functions have a prefix, so an import library gives them their usual names.
fetch_windows_openblas() {
  "$python" -m pip install --quiet --disable-pip-version-check --platform win_amd64 --only-binary :all: \
    --no-deps --upgrade --target "$1" scipy-openblas32
  cp "$1"/scipy_openblas32/lib/*.dll "$1"
  local dll=("$1"/*openblas*.dll)
  {
    printf 'LIBRARY %s\nEXPORTS\n' "$(basename "${dll[0]}")"
    x86_64-w64-mingw32-objdump -p "${dll[0]}" | sed -n 's/.*\] scipy_\(\w*\)$/\1 == scipy_\1/p'
  } >"$1/openblas.def"
  x86_64-w64-mingw32-dlltool --input-def "$1/openblas.def" --output-lib "$1/libopenblas.dll.a"
}

windows() {
  target=x86_64-pc-windows-gnu
  local built=$work/$target/release
  export KRONREG_OPENBLAS_DIR=$work/openblas-windows
  [ -f "$KRONREG_OPENBLAS_DIR/libopenblas.dll.a" ] || fetch_windows_openblas "$KRONREG_OPENBLAS_DIR"
  x86_64-w64-mingw32-gcc -shared tests/platforms/random.c -o "$KRONREG_OPENBLAS_DIR/bcryptprimitives.dll"
  export WINEPREFIX=$work/wine WINEDEBUG=-all WINEPATH="$KRONREG_OPENBLAS_DIR;$built" LC_ALL=C.UTF-8
  export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_RUNNER=wine
  # One server stays up, so that each program starts quickly.
  mkdir -p "$WINEPREFIX"
  wineserver --persistent
  trap 'wineserver --kill' EXIT
  wineboot --init >/dev/null 2>&1 </dev/null

  run_tests wine "$built/kronreg.exe"
  export WINEPATH="$WINEPATH;$built/deps"
  for example in ffi-examples/c/*.c; do
    x86_64-w64-mingw32-gcc -Iinclude "$example" "$built/deps/libkronreg.dll.a" -o "$work/example.exe"
    wine "$work/example.exe"
  done
}

# Nothing can be linked. A mock of Homebrew's folders shows what build.rs would ask the linker for.
macos() {
  target=aarch64-apple-darwin
  # One dependency has a file of assembly.
  export CC_aarch64_apple_darwin=clang HOMEBREW_PREFIX=$work/homebrew
  mkdir -p "$HOMEBREW_PREFIX"/opt/{openblas/lib,libomp/lib,gcc/lib/gcc/current}
  echo ___kmpc_fork_call >"$HOMEBREW_PREFIX/opt/openblas/lib/libopenblas.a"
  cross check --message-format json-render-diagnostics >"$work/macos.json"
  grep -F '"linked_libs":["static:-bundle=openblas","dylib=gfortran","dylib=omp"]' "$work/macos.json" |
    grep -q 'opt/openblas/lib.*opt/gcc/lib/gcc/current.*opt/libomp/lib'
}

for platform in "$@"; do
  echo "== $platform"
  case $platform in
    aarch64 | windows | macos) ("$platform") ;;
    *) echo "usage: $0 [aarch64|windows|macos]..." >&2; exit 2 ;;
  esac
done
echo "== passed: $*"
