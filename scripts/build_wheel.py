"""Builds a wheel that stands alone, with the licences of all that it holds, into dist/.

Run it with `build`, `wheel` and the system's repair tool installed: see `REPAIR`.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parent.parent
# Each copies into the wheel the shared libraries that a plain system lacks.
REPAIR = {
    "linux": ["auditwheel", "repair", "--strip"],
    "darwin": ["delocate-wheel"],
    "win32": ["delvewheel", "repair"],
}
LICENCE_FILES = ("LICENSE*", "LICENCE*", "COPYING*", "NOTICE*", "UNLICENSE")


def output(*words: str | Path) -> str:
    return subprocess.check_output(words, cwd=ROOT, encoding="utf-8")


def crate_licences() -> str:
    """Of the Rust crates that are compiled into the library and the command."""
    tree = output(
        "cargo", "tree", "--locked", "--edges", "normal,no-proc-macro", "--prefix", "none"
    )
    used = {tuple(line.split()[:2]) for line in tree.splitlines()}
    metadata = json.loads(output("cargo", "metadata", "--locked", "--format-version", "1"))
    parts = []
    for crate in metadata["packages"]:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in used:
            folder = Path(crate["manifest_path"]).parent
            files = sorted(path for name in LICENCE_FILES for path in folder.glob(name))
            parts.append("==== {name} {version}: {license}, {repository}".format(**crate))
            parts += [path.read_text("utf-8", "replace") for path in files if path.is_file()]
    return "\n\n".join(parts)


def copy_runtime_licences(libraries: list[Path], folder: Path) -> None:
    """Debian keeps a package's terms in its `copyright` file, which refers to common texts."""
    common = Path("/usr/share/common-licenses")
    if not shutil.which("dpkg"):
        print("Before publishing, add the licences of:", *(own.name for own in libraries))
        return
    for library in libraries:
        name = library.name.partition("-")[0]
        package = output("dpkg", "--search", f"*/{name}.so.?").partition(":")[0]
        shutil.copy(f"/usr/share/doc/{package}/copyright", folder / f"{name}.txt")
    for name in "GPL-3", "LGPL-2.1":
        shutil.copy(common / name, folder / f"{name}.txt")


def main() -> None:
    with TemporaryDirectory() as name:
        work = Path(name)
        output(
            sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", work / "plain"
        )
        output(*REPAIR[sys.platform], "-w", work / "repaired", *work.glob("plain/*.whl"))
        output("wheel", "unpack", "--dest", work / "open", *work.glob("repaired/*.whl"))

        (tree,) = work.glob("open/*")
        (licences,) = tree.glob("*.dist-info/licenses")
        (licences / "rust-crates.txt").write_text(crate_licences(), "utf-8")
        copy_runtime_licences([*tree.glob("kronreg.libs/*"), *tree.glob("*/.dylibs/*")], licences)
        (ROOT / "dist").mkdir(exist_ok=True)
        print(output("wheel", "pack", "--dest-dir", ROOT / "dist", tree))


if __name__ == "__main__":
    main()
