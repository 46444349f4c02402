"""The models with a covariance for each source, against their equations, ssspy, and the truth."""

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.ndimage import convolve
from ssspy.bss.cacgmm import CACGMM

from bsscli.kernels.spatial import blur
from bsscli.methods.spatial import full_rank, hermitian
from bsscli.methods.spatial.angular_mixture import (
    AngularMixture,
    expect,
    fit_angular_mixture,
    start_from,
)
from bsscli.methods.spatial.full_rank import FullRank

SIZES = pytest.mark.parametrize(("channels", "sources"), [(2, 3), (3, 4), (6, 7)])
BINS = hermitian.STRIP + 7  # two strips


def noise(rng, *shape):
    return ((rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5).astype("c8")


def planted(channels, sources, frames, bins, *, diffuse=0.1, sparse=False):
    """Spectra drawn from the full-rank model, its parameters, and each source's image."""
    rng = np.random.default_rng(channels)
    roots = noise(rng, sources, channels, channels, bins).astype(complex)
    roots[:, :, 1:] *= diffuse
    covariances = np.einsum("nikf,njkf->nijf", roots, roots.conj())
    powers = rng.exponential(size=(sources, frames, bins)).astype("f4") ** 2 + 0.01
    if sparse:
        powers *= powers == powers.max(axis=0)
    drawn = noise(rng, sources, channels, frames, bins) * np.sqrt(powers)[:, None]
    images = np.einsum("nikf,nktf->nitf", roots, drawn)
    return images.sum(axis=0).astype("c8", order="C"), covariances, powers, images


def by_bin(stack):
    return np.moveaxis(stack, -1, 1)


def distance(a, b):
    """The largest between matrices of two stacks, whatever their scale."""
    a, b = (stack / np.linalg.norm(stack, axis=(1, 2), keepdims=True) for stack in (a, b))
    return np.linalg.norm(a - b, axis=(1, 2)).max()


@SIZES
def test_the_e_step_is_its_equations(channels, sources):
    x, covariances, _, _ = planted(channels, sources, 9, BINS, diffuse=0.5)
    covariances = hermitian.normalised(covariances)
    priors = np.random.default_rng(0).dirichlet(np.ones(sources), (9, 5)).transpose(2, 0, 1)
    step = expect(x, AngularMixture(covariances, priors), powers=True, scatter=True)

    inverses = np.linalg.inv(by_bin(covariances))
    forms = np.einsum("itf,nfij,jtf->ntf", x.conj(), inverses, x).real
    densities = (
        priors[:, :, np.arange(BINS) * 5 // BINS] / np.linalg.det(inverses).real[:, None] ** -1
    )
    densities *= ((abs(x) ** 2).sum(axis=0) / forms) ** channels
    posteriors = densities / densities.sum(axis=0)
    scatter = channels * np.einsum("ntf,itf,jtf->nijf", posteriors / forms, x, x.conj())
    np.testing.assert_allclose(step.posteriors, posteriors, atol=1e-3)
    np.testing.assert_allclose(step.powers, posteriors * forms / channels, rtol=1e-2, atol=1e-5)
    np.testing.assert_allclose(step.scatter, scatter, rtol=1e-2, atol=1e-3)
    assert step.cost == pytest.approx(-np.log(densities.sum(axis=0)).mean(), abs=1e-4)


@pytest.mark.parametrize(("channels", "sources"), [(2, 3), (4, 5)])
def test_the_mixture_agrees_with_ssspy(channels, sources, monkeypatch):
    monkeypatch.setattr(hermitian, "loaded", lambda stack, loading: stack)  # as ssspy has none
    x, *_ = planted(channels, sources, 300, 6, diffuse=0.7)
    peer = CACGMM(sources, permutation_alignment=False, rng=np.random.default_rng(0))
    peer(x.swapaxes(1, 2).astype(complex), n_iter=0)
    start = AngularMixture(
        hermitian.normalised(np.moveaxis(peer.covariance, 1, -1)), peer.mixing[:, None]
    )
    for _ in range(8):  # with more and no loading, one bin's covariance becomes singular
        peer.update_once()
    peer.update_posterior()

    ours = fit_angular_mixture(x, start, 8)
    assert distance(ours.covariances, np.moveaxis(peer.covariance, 1, -1)) < 0.001
    np.testing.assert_allclose(ours.priors[:, 0], peer.mixing, atol=0.003)
    assert abs(expect(x, ours).posteriors - peer.posterior.swapaxes(1, 2)).mean() < 0.002
    assert (np.diff(ours.costs) < 0).all()


def test_the_mixture_recovers_planted_covariances_and_labels():
    x, covariances, powers, _ = planted(3, 4, 1500, 4, sparse=True)
    hints = (powers > 0) + np.float32(1)  # the right source is only twice as likely as another
    start = start_from(x, hints)
    fitted = fit_angular_mixture(x, start, 30)
    assert distance(start.covariances, covariances) > 0.3
    assert distance(fitted.covariances, covariances) < 0.05
    assert (expect(x, fitted).posteriors.argmax(axis=0) == powers.argmax(axis=0)).mean() > 0.9


def test_silence_keeps_its_priors_and_teaches_nothing():
    x, covariances, _, _ = planted(6, 7, 4, 3)
    priors = np.arange(1, 8)[:, None, None] / 28
    step = expect(0 * x, AngularMixture(hermitian.normalised(covariances), priors), scatter=True)
    np.testing.assert_allclose(step.posteriors, np.broadcast_to(priors, (7, 4, 3)), rtol=1e-5)
    assert not step.scatter.any()


@SIZES
def test_the_full_rank_updates_are_their_equations(channels, sources):
    x, covariances, powers, _ = planted(channels, sources, 40, BINS, diffuse=0.5)
    model = FullRank(covariances, powers)
    updated = full_rank.update_both(x, model)

    inverse = np.linalg.inv(np.einsum("ntf,nijf->tfij", powers, covariances))
    z = np.einsum("tfij,jtf->itf", inverse, x)
    above = np.einsum("itf,nijf,jtf->ntf", z.conj(), covariances, z).real
    below = np.einsum("tfij,njif->ntf", inverse, covariances).real
    cost = (x.conj() * z).sum(axis=0).real - np.linalg.slogdet(inverse)[1]
    np.testing.assert_allclose(full_rank.solve(x, model), z, rtol=1e-2, atol=1e-4)
    np.testing.assert_allclose(updated.powers, powers * np.sqrt(above / below), rtol=1e-2)
    np.testing.assert_array_equal(full_rank.update_powers(x, model).powers, updated.powers)
    assert updated.costs == pytest.approx([cost.mean()], abs=1e-3)

    for n, f in [(0, 0), (sources - 1, BINS - 1)]:
        old, v = covariances[n, :, :, f], powers[n, :, f]
        # SciPy 1.14 gives the root in long doubles, which NumPy does not invert.
        root = sqrtm(np.einsum("t,tij->ij", v, inverse[:, f])).astype(complex)
        right = old @ (v * z[:, :, f]) @ z[:, :, f].conj().T @ old
        new = np.linalg.inv(root) @ sqrtm(root @ right @ root) @ np.linalg.inv(root)
        assert distance(updated.covariances[n, None, :, :, f], new[None]) < 0.01


def test_the_full_rank_model_recovers_planted_covariances():
    x, covariances, powers, _ = planted(2, 3, 4000, 3, diffuse=0.3)
    covariances = covariances.copy()
    powers = powers * hermitian.size_of(covariances)[:, 0].astype("f4")
    model = FullRank(
        hermitian.normalised(np.ones_like(covariances) * np.eye(2)[:, :, None]), powers
    )
    for _ in range(60):
        model = FullRank(full_rank.update_both(x, model).covariances, powers)
    assert distance(model.covariances, covariances) < 0.08


def test_the_wiener_filter_leaves_errors_that_the_mixture_cannot_predict():
    x, covariances, powers, images = planted(2, 3, 4000, 3)
    z = full_rank.solve(x, FullRank(covariances, powers))
    estimates = np.einsum("ntf,nijf,jtf->nitf", powers, covariances, z)
    np.testing.assert_allclose(estimates.sum(axis=0), x, atol=2e-3)
    errors = estimates - images
    assert abs(np.vdot(errors, estimates)) < 0.03 * np.linalg.norm(errors) * np.linalg.norm(
        estimates
    )
    assert np.linalg.norm(errors) < 0.4 * np.linalg.norm(images)


def test_blur_is_a_convolution():
    values = np.random.default_rng(0).random((2, 5, 70), np.float32)
    taps = np.outer(*2 * [[0.2, 0.6, 0.2]])[None]
    expected = convolve(values, taps, mode="nearest") + 0.5
    for source in values:
        blur(source, 0.2, 0.5)
    np.testing.assert_allclose(values, expected, rtol=1e-5)
