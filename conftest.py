"""Fixtures for the tests of the bindings, examples and command. `make test` builds first."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

RELEASE = Path(__file__).parent / "target" / "release"


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which is not part of the project."""
    if not os.environ.get("KRONREG_DATA"):
        pytest.skip("KRONREG_DATA is not set")
    return Path(os.environ["KRONREG_DATA"]).resolve()


class Command:
    """Runs `kronreg` in a folder of its own."""

    program = RELEASE / "kronreg"
    # Built with run-time checks, and with MPI.
    checked = RELEASE.parent / "checked" / "kronreg"

    def __init__(self, folder):
        self.folder = folder
        # The words that start another system's command instead.
        self.launcher = []

    def save(self, **arrays):
        for name, array in arrays.items():
            np.save(self.folder / name, array)

    def load(self, name):
        return np.load(self.folder / name)

    def run(self, line, *more, **keywords):
        words = [*(self.launcher or [self.program]), *line.split(), *more]
        return subprocess.run(
            words, cwd=self.folder, capture_output=True, text=True, timeout=120, **keywords
        )

    def mpirun(self, count, *words):
        """On this machine only, over shared memory, with the launcher's own traffic on loopback."""
        flags = f"-n {count} --host localhost:{count} --oversubscribe --bind-to none --mca pml ob1"
        flags += " --mca btl self,vader --mca oob_tcp_if_include lo"
        flags += " --allow-run-as-root" * (os.geteuid() == 0)
        words = ["mpirun", *flags.split(), *words]
        return subprocess.run(words, cwd=self.folder, capture_output=True, text=True, timeout=100)

    def report(self, line, *more):
        done = self.run(line, *more, "--json")
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)

    def refuses(self, line, words):
        done = self.run(line)
        assert (done.returncode, done.stdout) == (2, ""), done.stderr
        assert words in done.stderr


@pytest.fixture
def command(tmp_path):
    return Command(tmp_path)
