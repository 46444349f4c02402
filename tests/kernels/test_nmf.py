import numpy as np
import pytest

from bsscli.kernels.nmf import nmf_product, nmf_sums


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("frames", "bins"), [(1, 3), (7, 19), (397, 2049), (3, 90_000)])
@pytest.mark.parametrize("bases", [3, 11])
def test_the_sums_equal_the_plain_products(frames, bins, bases, dtype):
    rng = np.random.default_rng(0)
    v, u = rng.uniform(0.1, 1, (frames, bases)), rng.uniform(0.1, 1, (bases, bins))
    power = rng.exponential(size=(frames, bins))
    given = [each.astype(dtype) for each in (power, v, u)]
    r = v @ u + 0.5
    terms = np.array([power / r**2, 1 / r])
    np.testing.assert_allclose(nmf_sums(*given, 0.5, for_bases=True), v.T @ terms, rtol=1e-5)
    np.testing.assert_allclose(nmf_sums(*given, 0.5, for_bases=False), terms @ u.T, rtol=1e-4)
    nmf_product(*given[1:], 0.5, given[0])
    np.testing.assert_allclose(given[0], r, rtol=1e-5)
