import numpy as np

from bsscli.kernels import matrices
from bsscli.methods.mixture import Mixture
from bsscli.recipe.subspace_penalty import PRICE, principal_rows, weak_component_penalty

BINS = 11


def two_strong_components_of_four():
    """The mixture, and by LAPACK its components' powers and directions, weakest first."""
    rng = np.random.default_rng(0)
    sounds, mixing = (rng.normal(size=(BINS, 4, n, 2)) @ [1, 1j] for n in (200, 4))
    spectra = np.linalg.qr(mixing)[0] * [2, 1, 0.3, 0.1] @ sounds
    mixture = Mixture(spectra.transpose(1, 2, 0).astype(np.complex64))
    return mixture, *np.linalg.eigh(mixture.covariance.transpose(2, 0, 1))


def test_the_start_draws_nothing_from_the_weak_components():
    mixture, _, directions = two_strong_components_of_four()
    shares = abs(principal_rows(mixture, 2).transpose(2, 0, 1) @ directions)
    assert shares[..., :2].max() < 1e-9 < 0.1 < shares[..., 2:].max(axis=2).min()


def test_each_source_pays_for_the_weak_components_over_its_own_power():
    mixture, powers, directions = two_strong_components_of_four()
    plain, weak = mixture.covariance, directions[..., :2]
    covariances = np.array([3 * plain, 5 * plain, plain])
    weak_component_penalty(mixture, 2)(covariances, slice(0, BINS), matrices.identity(4, BINS))

    weak = (weak * powers[:, None, :2] @ weak.conj().mT).transpose(1, 2, 0)
    expected = [3 * (plain + PRICE * weak), 5 * (plain + PRICE * weak), plain]
    np.testing.assert_allclose(covariances, expected, atol=1e-9)
