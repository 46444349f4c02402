import numpy as np
import pytest

from bsscli.methods.models.low_rank import LowRank


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("frames", "bins"), [(1, 3), (7, 19), (397, 2049), (3, 90_000)])
def test_the_blocked_products_equal_the_plain_ones(frames, bins, dtype):
    rng = np.random.default_rng(0)
    v, u = rng.uniform(0.1, 1, (frames, 3)), rng.uniform(0.1, 1, (3, bins))
    power = rng.exponential(size=(frames, bins)).astype(np.float32)
    nmf = LowRank(v.astype(dtype), u.astype(dtype), floor=0.5)
    nmf.activations *= 2
    nmf.multiply()

    def rule(power, product):
        return product + power

    r = 2 * v @ u + 0.5
    terms = np.array([power / (rule(power, r) * r), 1 / r])
    np.testing.assert_allclose(nmf.product, r, rtol=1e-6)
    np.testing.assert_allclose(nmf.bases_sums(power, rule), 2 * v.T @ terms, rtol=1e-5)
    np.testing.assert_allclose(nmf.activations_sums(power, rule), terms @ u.T, rtol=1e-4)
