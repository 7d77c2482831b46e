"""Each example checks its own answer, and fails by its exit status."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
RELEASE = ROOT / "target" / "release"


def examples(pattern):
    return pytest.mark.parametrize("source", sorted(ROOT.glob(f"ffi-examples/{pattern}")), ids=lambda p: p.name)


@examples("c/*.c")
def test_c(source, tmp_path):
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", f"-I{ROOT}/include"]
    links = [f"-L{RELEASE}", f"-Wl,-rpath,{RELEASE}", "-lkronreg", "-lm"]
    subprocess.run(["cc", *flags, source, *links, "-o", tmp_path / "example"], check=True)
    subprocess.run([tmp_path / "example"], check=True)


@examples("python/*.py")
def test_python(source):
    subprocess.run([sys.executable, source], check=True)
