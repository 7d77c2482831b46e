"""Each example checks its own answer, and fails by its exit status."""

import re
import subprocess
import sys
from pathlib import Path

import kronreg
import pytest

ROOT = Path(__file__).parent.parent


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
    table = (ROOT / "docs/options.md").read_text().split("## The report")[0]
    names = " ".join(re.findall(r"(?m)^\| ([^|]*)", table))
    assert set(re.findall(r"`(\w+)`", names)) == set(kronreg.describe_options())
