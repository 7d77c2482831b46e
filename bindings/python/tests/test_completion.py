import kronreg
import numpy as np
import pytest

norm = np.linalg.norm


def test_the_il2_responses(data):
    x = np.load(data / "il2_response.npy")
    t, seen = kronreg.tucker(x, (4, 3, 4, 3), missing="skip"), ~np.isnan(x)
    assert t.converged
    assert t.relative_error == pytest.approx(norm((t.reconstruct() - x)[seen]) / norm(x[seen]))
    filled = kronreg.tucker(np.nan_to_num(x), (4, 3, 4, 3)).reconstruct()
    assert t.relative_error < norm((filled - x)[seen]) / norm(x[seen])
