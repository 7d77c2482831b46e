"""What release 0.2.0 packed or pickled keeps working. The samples are in tests/released."""

import pickle
from pathlib import Path

import kronreg
import numpy as np
from numpy.testing import assert_allclose

RELEASED = Path(__file__).parent / "released"
AT = [np.array([0.5, 3.0]), np.array([1.0, 2.5, 6.0])]


def test_packed_vectors_give_the_predictions_that_they_gave():
    stored = np.load(RELEASED / "packed-0.2.0.npz")
    smooth = pickle.loads((RELEASED / "results-0.2.0.pickle").read_bytes())["smooth"]
    assert_allclose(smooth.model, stored["model"], rtol=0)
    prediction = smooth.predict(AT, standard_errors=True)
    assert_allclose(prediction.values, stored["values"], rtol=1e-12)
    assert_allclose(prediction.standard_errors, stored["standard_errors"], rtol=1e-12)
    errors = kronreg.prediction_errors([np.eye(2), np.ones((1, 2))], stored["posterior"])
    assert_allclose(errors, stored["prediction_errors"], rtol=1e-12)


def test_pickled_results_open_with_an_empty_route():
    results = pickle.loads((RELEASED / "results-0.2.0.pickle").read_bytes())
    assert set(results) == {"fit", "path", "smooth", "tucker"}
    for result in results.values():
        assert result.route == ""
        assert repr(result).startswith(type(result).__name__)
    i, j = np.ogrid[:9, :8]
    assert_allclose(results["tucker"].reconstruct(), (i + 1) * (j + 2), rtol=1e-12)
