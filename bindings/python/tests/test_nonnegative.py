"""Non-negative Tucker."""

import kronreg
import numpy as np


def test_indian_pines(data):
    t = kronreg.tucker(np.load(data / "indian_pines.npy"), (16, 16, 8), nonnegative=True)
    assert t.converged and 0.06279 < t.relative_error < 0.06773
