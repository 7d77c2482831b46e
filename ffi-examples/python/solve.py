"""One regression, solved exactly and from a sample."""

import kronreg
import numpy as np

random = np.random.default_rng(0)
a1, a2 = random.normal(size=(3000, 8)), random.normal(size=(2000, 6))
b = a1 @ random.normal(size=(8, 6)) @ a2.T + random.normal(size=(3000, 2000))

exact = kronreg.solve([a1, a2], b, ridge=1e-3)
sampled = kronreg.solve([a1, a2], b, ridge=1e-3, method="sampled", epsilon=0.1)
for fit in exact, sampled:
    print(f"{fit.method}: loss {fit.loss:.4g} from {fit.entries_read} entries")
assert np.sum((kronreg.kron_mul([a1, a2], sampled.x) - b) ** 2) < 1.1 * exact.loss
