"""The library as a guest in C, C++ and Octave, with each of their examples."""

import os
import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RELEASE = ROOT / "target" / "release"
LIBRARY = RELEASE / "libkronreg.so"
LINKED = [f"-L{RELEASE}", f"-Wl,-rpath,{RELEASE}", "-lkronreg"]
OCTAVE = ["octave-cli", "--norc", "--no-history"]


def output(*words):
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def build(source, folder, *flags):
    compiler = ["cc", "-std=c99"] if source.suffix == ".c" else ["c++", "-std=c++17"]
    if source.stem == "eigen":
        compiler += output("pkg-config", "--cflags", "eigen3").replace("-I", "-isystem ").split()
    strict = ["-pedantic", "-Wall", "-Wextra", "-Werror", f"-I{ROOT}/include"]
    output(*compiler, *strict, source, *flags, "-lm", "-o", folder / "program")
    return folder / "program"


def files(*patterns):
    found = [path for pattern in patterns for path in sorted(ROOT.glob(pattern))]
    return pytest.mark.parametrize("source", found, ids=lambda path: path.name)


def run_silently(*words):
    done = subprocess.run(words, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0 and not done.stderr, done.stderr


@files(
    "ffi-examples/c/*.c", "ffi-examples/cpp/*.cpp", "tests/hosts/arguments.c", "tests/hosts/*.cpp"
)
def test_under_the_sanitizers(source, tmp_path):
    run_silently(build(source, tmp_path, "-fsanitize=address,undefined", *LINKED))


def test_threads_fork_and_a_memory_cap(tmp_path):
    run_silently(build(ROOT / "tests/hosts/processes.c", tmp_path, "-pthread", *LINKED))


def test_beside_another_blas_and_across_dlclose(tmp_path):
    run_silently(build(ROOT / "tests/hosts/loader.c", tmp_path, "-rdynamic", "-ldl"), LIBRARY)


def test_it_exports_the_header_and_imports_no_blas():
    def symbols(kind):
        return set(output("nm", "--dynamic", kind, "--format=just-symbols", LIBRARY).split())

    declared = re.findall(r"\b(kronreg_\w+)\((?!\))", (ROOT / "include/kronreg.h").read_text())
    assert symbols("--defined-only") == set(declared)
    imported = {symbol.split("@")[0] for symbol in symbols("--undefined-only")}
    assert not [name for name in imported if re.search(r"(?i)blas|lapack|^[a-z0-9]+_$", name)]


@files("bindings/matlab/tests/test_*.m", "ffi-examples/matlab/*.m")
def test_in_octave(source):
    path = os.pathsep.join([str(ROOT / "bindings/matlab"), str(source.parent)])
    run_silently(*OCTAVE, "--path", path, source)


def test_the_manual_in_octave():
    blocks = re.findall(r"```matlab\n(.*?)```", (ROOT / "docs/matlab.md").read_text(), re.DOTALL)
    run_silently(*OCTAVE, "--eval", "\n".join([f"cd '{ROOT}'", *blocks]))
