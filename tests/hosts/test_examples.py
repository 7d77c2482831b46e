"""Each example checks its own answer, and fails by its exit status."""

import re
import subprocess
import sys
from pathlib import Path

import h5py
import kronreg
import numpy as np
import pytest
from scipy.io import savemat

ROOT = Path(__file__).parents[2]


def examples(pattern):
    return pytest.mark.parametrize(
        "source", sorted(ROOT.glob(f"ffi-examples/{pattern}")), ids=lambda p: p.name
    )


@examples("python/*.py")
def test_python(source):
    subprocess.run([sys.executable, source], check=True)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_the_manual(page, tmp_path):
    """Its links lead somewhere, and its Python blocks run, one after another."""
    text = page.read_text()
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    program = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)


def test_the_manual_lists_every_option():
    table = (ROOT / "docs/options.md").read_text().split("### What cannot go")[0]
    names = " ".join(re.findall(r"(?m)^\| ([^|]*)", table))
    assert set(re.findall(r"`(\w+)`", names)) == set(kronreg.describe_options())


def test_the_command_lines_of_the_manual_and_the_help(command, random):
    a, b, x = random.random((30, 20)), random.random((30, 30)), random.random((22, 18, 9))
    command.save(A1=a, A2=a, B2=a, b=b, X=x)
    savemat(command.folder / "data.mat", {"A": a, "B": a, "b": b, "X": x})
    np.savetxt(command.folder / "z.csv", b, delimiter=",")
    np.savetxt(command.folder / "ages.csv", np.arange(30))
    for name in "deaths", "years":
        np.savetxt(command.folder / f"{name}.csv", random.integers(5, 50, (12, 9)), "%d", ",")
    for name in "heights", "x", "y", "east", "north":
        np.savetxt(command.folder / f"{name}.csv", random.random(30))
    with h5py.File(command.folder / "run.h5", "w") as file:
        file["fields/u"] = x
    np.ones((512, 512, 100), "f4").tofile(command.folder / "X.bin")
    order = [
        "basis",
        "differences",
        "path",
        "solve",
        "predict",
        "smooth",
        "tucker",
        "reconstruct",
        "compress",
        "decompress",
    ]
    helps = [command.run(f"help {name}").stdout for name in [*order, "ask", "tell", ""]]
    texts = [text.partition("Example")[2] for text in helps]
    pages = "".join(path.read_text() for path in sorted(ROOT.glob("docs/*.md")))
    text = "\n".join(texts + re.findall(r"(?s)```sh\n(.*?)```", pages)).replace("\\\n", "")
    lines = re.findall(r"(?m)^ *((?:kronreg|mpirun) .*)", text)
    assert len(lines) > 20
    for line in lines:
        program, *words = line.split()
        if words[0] == "tell":
            command.save(measured=b[tuple(command.load("rows.npy").T)])
        done = (
            command.mpirun(int(words[1]), command.checked, *words[3:])
            if program == "mpirun"
            else command.run(" ".join(words))
        )
        assert done.returncode == 0, (line, done.stderr)


def test_the_manual_on_installing(tmp_path):
    (block,) = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs/c.md").read_text())
    (tmp_path / "program.c").write_text((ROOT / "ffi-examples/c/simple.c").read_text())
    block = block.replace("make ", f"make -C {ROOT} ").replace("$HOME", str(tmp_path))
    subprocess.run(["bash", "-ec", block], check=True, cwd=tmp_path)
