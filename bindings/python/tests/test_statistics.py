"""Counts, criteria and standard errors, against dense IRLS on the explicit Kronecker product."""

import kronreg
import numpy as np
from numpy.testing import assert_allclose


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
