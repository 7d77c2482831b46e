#!/usr/bin/env bash
# Installs the newest wheel of dist/ in a minimal Debian root that has only Python, and runs the examples there.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD/target/minimal-root
as_root=()
[ "$(id -u)" = 0 ] || as_root=(sudo)

# The same release of Debian as this system's, from where it gets its own packages.
if [ ! -x "$root/usr/bin/python3" ]; then
  release=$(. /etc/os-release && echo "$VERSION_CODENAME")
  mirror=$(apt-get indextargets --format '$(REPO_URI)' "Codename: $release" | sed -n 1p)
  "${as_root[@]}" debootstrap --variant=minbase --include=python3,python3-venv "$release" "$root" "$mirror" >/dev/null
fi
[ -z "$("${as_root[@]}" find "$root/usr" -name 'libgfortran*' -o -name '*blas*.so*')" ]

given=$root/tmp/given
"${as_root[@]}" rm -rf "$given" "$root/tmp/venv"
mkdir "$given"
cp "$(ls -t dist/*manylinux*.whl | sed -n 1p)" ffi-examples/python/*.py "$given"
version=$("${as_root[@]}" chroot "$root" /usr/bin/python3 -c 'import platform; print(platform.python_version())')
target/venv/bin/python -m pip download --quiet --disable-pip-version-check --only-binary :all: \
  --python-version "$version" --dest "$given" numpy

# The loader finds a program's own folder through /proc, which is mounted for these commands alone.
"${as_root[@]}" unshare --fork --pid --mount-proc="$root/proc" chroot "$root" /usr/bin/env -i PATH=/tmp/venv/bin:/usr/bin bash -ec '
  cd /tmp/given
  python3 -m venv /tmp/venv && hash -r
  pip install --quiet --no-index --find-links . kronreg
  for example in *.py; do python "$example"; done
  kronreg demo
  test -s /tmp/venv/lib/*/site-packages/kronreg-*.dist-info/licenses/libgfortran.txt
'
echo "The wheel works in a minimal root."
