"""Compresses a cube of bytes to a given error, and reads a slice back."""

import kronreg
import numpy as np

i, j, k = np.ogrid[:60, :50, :40]
cube = (100 + 90 * np.sin(i * j / 500 + k / 20)).astype(np.uint8)

t = kronreg.tucker(cube, max_error=0.01)
print(f"core {t.core.shape}: {t.compression_ratio:.0f} times smaller, error {t.relative_error:.4f}")
assert abs(t.reconstruct(np.s_[:, :, 7]) - cube[:, :, 7]).mean() < 2
