"""Real data, which is not part of the project. See docs/performance.md for its sources."""

import os
from pathlib import Path

import numpy as np
from measure import Array, row


def load(name: str) -> Array | None:
    """An array from the folder that KRONREG_DATA names."""
    folder = os.environ.get("KRONREG_DATA")
    if not folder:
        row(name, "skipped: KRONREG_DATA is not set")
        return None
    array: Array = np.load(Path(folder) / name)
    return array


def terrain() -> tuple[list[Array], Array] | None:
    if (heights := load("jacksboro_dem.npy")) is None:
        return None
    bases = [load(f"dem_basis_{side}.npy") for side in ("rows", "cols")]
    return [basis for basis in bases if basis is not None], heights
