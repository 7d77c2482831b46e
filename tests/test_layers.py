"""Imports point down the table in docs/architecture.md."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_imports_point_down():
    table = (ROOT / "docs/architecture.md").read_text().split("## ")[0]
    rows = [re.findall(r"`(\w+)", cell) for cell in re.findall(r"(?m)^\| (`[^|]*)", table)]
    level = {module: number for number, row in enumerate(rows) for module in row}
    for path in ROOT.glob("src/**/*.rs"):
        module = path.relative_to(ROOT / "src").parts[0].removesuffix(".rs")
        if module in ("lib", "bin"):
            continue
        code = re.sub(r"//.*", "", path.read_text())
        for names in re.findall(r"crate::(\{[^}]*\}|\w+)", code):
            for used in set(re.findall(r"\w+", names)) & set(level) - {module}:
                assert level[used] > level[module] or level[used] == len(rows) - 1, (path, used)
