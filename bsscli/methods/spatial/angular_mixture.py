"""The complex angular central Gaussian mixture model (cACGMM).

Each time-frequency point x, of M channels, belongs to one source n, and only its direction
`u = x / |x|` is modelled:

    p(u) = sum_n π_n / (det B_n (uᴴ B_n⁻¹ u)^M)

Ito, Araki and Nakatani, "Complex angular central Gaussian mixture model for directional statistics
in mask-based microphone array signal processing", EUSIPCO 2016.

The covariances B are (source, channel, channel, bin). Their scale does not matter, and is kept at
determinant 1. The priors π are (source, frame, band): the bands divide the bins evenly, and a
single frame stands for all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bsscli.kernels.lanes import LANES, scratch
from bsscli.kernels.spatial import mixture_pass
from bsscli.methods.spatial import hermitian

PriorRule = Callable[[np.ndarray], np.ndarray]  # from the posteriors to the next priors


@dataclass(frozen=True)
class Expectation:
    """What the E-step gives. `powers` and `scatter` are empty unless they were asked for."""

    posteriors: np.ndarray  # (source, frame, bin): γ, the chance that the point is the source's
    powers: np.ndarray  # (source, frame, bin): γ xᴴB⁻¹x / M, the source's expected variance
    scatter: np.ndarray  # (source, channel, channel, bin): M sum_t γ x xᴴ / xᴴB⁻¹x
    cost: float  # the mean of -log p(u), but for a constant


@dataclass(frozen=True)
class AngularMixture:
    covariances: np.ndarray
    priors: np.ndarray
    costs: tuple[float, ...] = ()  # before each iteration that led here


def expect(
    spectra: np.ndarray, model: AngularMixture, *, powers: bool = False, scatter: bool = False
) -> Expectation:
    channels, frames, bins = spectra.shape
    sources = len(model.covariances)
    precisions = hermitian.to_blocks(hermitian.inverse(model.covariances))
    priors = np.ascontiguousarray(model.priors, np.float32)
    posteriors = np.empty((sources, frames, bins), np.float32)
    variances = np.empty((sources * powers, frames, bins), np.float32)
    sums = hermitian.zeros_like(precisions, scatter)
    likelihood = np.zeros((len(precisions), LANES), np.float32)
    bands = np.arange(likelihood.size).clip(max=bins - 1) * priors.shape[2] // bins
    bands = bands.reshape(-1, LANES).astype(np.uint32)

    def pass_over(strip: slice) -> None:
        mixture_pass(
            spectra,
            (spectra,) * channels,
            strip.start * LANES,
            precisions[strip],
            priors,
            bands[strip],
            posteriors,
            variances,
            sums[strip],
            likelihood[strip],
            scratch(np.float32, strip.stop - strip.start, sources),
        )

    hermitian.over_strips(spectra, pass_over)
    cost = -float(likelihood.ravel()[:bins].mean(dtype=float)) / frames
    return Expectation(
        posteriors,
        variances,
        channels * hermitian.from_blocks(sums, bins) if scatter else sums,
        cost,
    )


def start_from(spectra: np.ndarray, priors: np.ndarray) -> AngularMixture:
    """Each source's covariance as the mean of `u uᴴ`, weighted by its prior."""
    channels, _, bins = spectra.shape
    alike = np.tile(np.eye(channels, dtype=complex)[:, :, None], (len(priors), 1, 1, bins))
    scatter = expect(spectra, AngularMixture(alike, priors), scatter=True).scatter
    return AngularMixture(hermitian.normalised(scatter), priors)


def priors_by_bin(posteriors: np.ndarray) -> np.ndarray:
    """The paper's rule: a source has one weight in each bin, for all time."""
    return posteriors.mean(axis=1, keepdims=True)


def fit_angular_mixture(
    spectra: np.ndarray,
    model: AngularMixture,
    iterations: int,
    next_priors: PriorRule = priors_by_bin,
) -> AngularMixture:
    """Expectation-maximisation from `model`: `B ← M sum_t (γ x xᴴ / xᴴB⁻¹x) / sum_t γ`."""
    for _ in range(iterations):
        step = expect(spectra, model, scatter=True)
        model = AngularMixture(
            hermitian.normalised(step.scatter),
            next_priors(step.posteriors),
            (*model.costs, step.cost),
        )
    return model
