"""Builds the library and the command with Cargo, and puts them in the wheel."""

import json
import shutil
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SHARED_SUFFIXES = (".so", ".dylib", ".dll")


class CargoHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if shutil.which("cargo") is None:
            raise RuntimeError("building kronreg needs Rust: `cargo` is not on the PATH")
        words = ["cargo", "build", "--release", "--message-format=json-render-diagnostics"]
        output = subprocess.run(words, cwd=self.root, check=True, stdout=subprocess.PIPE).stdout
        messages = map(json.loads, output.splitlines())
        ours = [own for own in messages if own.get("target", {}).get("name") == "kronreg"]
        files = [Path(name) for own in ours for name in own.get("filenames", [])]
        library = next(path for path in files if path.suffix in SHARED_SUFFIXES)
        command = next(Path(own["executable"]) for own in ours if own.get("executable"))

        # The package calls the C ABI through ctypes, so one wheel serves every Python.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
        build_data["force_include"][str(library)] = f"kronreg/{library.name}"
        build_data["shared_scripts"][str(command)] = command.name
