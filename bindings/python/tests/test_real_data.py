"""Real data, against known figures and SciPy. These need the folder KRONREG_DATA."""

import kronreg
import numpy as np
import pytest
from kronreg import bspline_basis, compress, decompress, difference_matrix
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve

norm = np.linalg.norm


def test_indian_pines_is_decomposed(data):
    x = np.load(data / "indian_pines.npy")
    assert kronreg.tucker(x, (16, 16, 8)).relative_error < 1.001 * 0.06279
    assert round(kronreg.tucker(x, (16, 16, 8), tolerance=1e-6).relative_error, 5) == 0.06279


def test_indian_pines_has_a_nonnegative_model(data):
    t = kronreg.tucker(np.load(data / "indian_pines.npy"), (16, 16, 8), nonnegative=True)
    assert t.converged and 0.06279 < t.relative_error < 0.06773


def test_indian_pines_is_compressed(data):
    x = np.load(data / "indian_pines.npy").astype("f4")
    packed = compress(x, max_error=0.0301)
    found, exact = decompress(packed), x.astype(float)
    assert (found.shape, found.dtype) == (x.shape, x.dtype) and x.nbytes / len(packed) > 274
    assert norm(found - exact) <= 0.0301 * norm(exact)


def test_the_il2_responses(data):
    x = np.load(data / "il2_response.npy")
    t, seen = kronreg.tucker(x, (4, 3, 4, 3), missing="skip"), ~np.isnan(x)
    assert t.converged
    assert t.relative_error == pytest.approx(norm((t.reconstruct() - x)[seen]) / norm(x[seen]))
    filled = kronreg.tucker(np.nan_to_num(x), (4, 3, 4, 3)).reconstruct()
    assert t.relative_error < norm((filled - x)[seen]) / norm(x[seen])


def test_the_terrain_across_a_hole(data):
    z = np.load(data / "jacksboro_dem.npy").astype(float)
    z[120:200, 150:250] = np.nan
    bases, d, eye = (
        [bspline_basis(np.arange(n), 50) for n in z.shape],
        difference_matrix(50),
        sparse.eye(50),
    )
    k = sparse.kron(*map(sparse.csr_array, bases), "csr")[~np.isnan(z).ravel()]
    x = spsolve(
        sparse.csc_array(k.T @ k + sparse.kron(d.T @ d, eye) + sparse.kron(eye, d.T @ d)),
        k.T @ z[~np.isnan(z)],
    )
    assert_allclose(
        kronreg.solve(bases, z, missing="skip", penalties=[d, d]).x.ravel(), x, rtol=1e-8
    )


def test_swedish_mortality(data):
    table = np.load(data / "sweden_mortality.npz")
    fit = kronreg.smooth(
        table["deaths"],
        [table["age"], table["year"]],
        family="poisson",
        exposure=table["exposure"],
        splines=(21, 25),
    )
    assert_allclose(fit.strengths, [28.424, 1.1104], rtol=1e-2)
    assert_allclose([fit.degrees_of_freedom, fit.deviance], [314.60, 21122.95], rtol=1e-3)
    cells = [50, 90], [60, 0]
    assert_allclose(fit.values[cells], [-4.68668, -0.31688], rtol=1e-3)
    assert_allclose(fit.standard_errors[cells], [0.009777, 0.10930], rtol=1e-3)
