#!/usr/bin/env bash
# Uses kronreg from outside the checkout, in each way that it can be installed. Each way then runs
# a regression and a Tucker decomposition. The git URLs see the last commit, not the working tree.
# With the argument `quick`, it leaves out the ways that compile the library again.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=$root/target/venv/bin/python
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
step() { echo "== outside, at $SECONDS s: $*"; }

step "make install, then C by pkg-config"
make -s -C "$root" install PREFIX="$work/prefix"
read -ra flags <<<"$(PKG_CONFIG_PATH=prefix/lib/pkgconfig pkg-config --cflags --libs kronreg)"
for example in "$root"/ffi-examples/c/*.c; do
  cc "$example" "${flags[@]}" -o example
  LD_LIBRARY_PATH=prefix/lib ./example
done

step "C++ by CMake"
cmake -S "$root/ffi-examples/cpp" -B cmake -DCMAKE_PREFIX_PATH="$work/prefix" >/dev/null
cmake --build cmake >/dev/null
cmake/lambda

step "make uninstall, and DESTDIR"
make -s -C "$root" uninstall PREFIX="$work/prefix"
[ -z "$(find prefix ! -type d)" ]
make -s -C "$root" install PREFIX=/opt/kronreg DESTDIR="$work/stage"
grep -qx libdir=/opt/kronreg/lib stage/opt/kronreg/lib/pkgconfig/kronreg.pc

check_python() {
  "$python" -m pip install --quiet --disable-pip-version-check --no-deps --target "$@"
  for example in "$root"/ffi-examples/python/*.py; do PYTHONPATH=$1 "$python" "$example"; done
  PYTHONPATH=$1 "$python" -c "import kronreg; assert kronreg.__file__.startswith('$1')"
  "$1/bin/kronreg" info >/dev/null
}

step "pip install from the wheel"
"$python" -m build --wheel --no-isolation --outdir wheel "$root" >/dev/null
check_python "$work/from-wheel" wheel/*.whl

[ "${1:-}" != quick ] || exit 0

# The builds below reuse the compiled dependencies, and compile kronreg itself unoptimized.
mkdir -p .cargo target tmp
cp -a "$root/target/release" target/
printf '[profile.release.package.kronreg]\nopt-level = 0\n' >.cargo/config.toml
export CARGO_TARGET_DIR=$work/target TMPDIR=$work/tmp
git clone --quiet "$root" source
git -C source checkout --quiet -B main
url=file://$work/source

step "pip install from a git URL"
check_python "$work/from-git" "git+$url"

step "a crate that depends on a git URL"
cargo new --quiet --vcs none dependent
echo "kronreg = { git = \"$url\" }" >>dependent/Cargo.toml
cp source/Cargo.lock dependent/
cp source/examples/compress.rs dependent/src/main.rs
(cd dependent && cargo run --quiet --release)

check_command() {
  cargo install --quiet --locked --config .cargo/config.toml --root "$@"
  "$python" -c "import numpy as n; n.save('a', n.vander(range(9), 2)); n.save('b', n.ones((9, 9)))"
  "$1/bin/kronreg" solve a.npy a.npy --response b.npy | grep "^method *exact"
  "$1/bin/kronreg" tucker b.npy --rank 1 | grep "^method *hooi"
}

step "cargo install from a git URL"
check_command git-root --git "$url"

step "cargo install from the package"
(cd source && cargo package --quiet --no-verify)
tar -xf target/package/kronreg-*.crate
check_command package-root --path kronreg-*/
step "all passed"
