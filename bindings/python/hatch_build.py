"""Builds libkronreg with Cargo, and puts it in the wheel."""

import json
import shutil
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CargoHook(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if shutil.which("cargo") is None:
            raise RuntimeError("building kronreg needs Rust: `cargo` is not on the PATH")
        command = [
            "cargo",
            "build",
            "--release",
            "--lib",
            "--message-format=json-render-diagnostics",
        ]
        output = subprocess.run(command, cwd=self.root, check=True, stdout=subprocess.PIPE).stdout
        built = (
            name for line in output.splitlines() for name in json.loads(line).get("filenames", [])
        )
        library = next(
            name for name in built if Path(name).name in ("libkronreg.so", "libkronreg.dylib")
        )
        # The package calls the C ABI through ctypes, so one wheel serves every Python.
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
        build_data["force_include"][library] = "kronreg/libkronreg.so"
