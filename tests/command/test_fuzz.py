"""The first cases of each fuzzer. `make fuzz` runs them for longer."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(("name", "count"), [("abi", 4000), ("files", 600), ("decoder", 3000)])
def test_a_short_run(name, count):
    script = Path(__file__).parents[1] / "fuzz" / f"{name}.py"
    subprocess.run([sys.executable, script, "--count", str(count)], check=True, timeout=300)
