"""Given the sources' covariances: who is heard when, and how loudly.

Everything here works on whitened spectra of the lead band, (component, frame, bin).
"""

import numpy as np

from bsscli.dsp.covariance import Whitening, spatial_covariance
from bsscli.kernels.spatial import blur
from bsscli.kernels.threads import parallel_map
from bsscli.methods.spatial.angular_mixture import AngularMixture, expect
from bsscli.methods.spatial.full_rank import FullRank

MOST_COMPONENTS = 6  # of many microphones; the work grows with the cube
FAINTEST_COMPONENT = 1e-7  # of the strongest one's power
PRIOR_BANDS = 64  # 125 Hz each, in the usual lead band
PRIOR_FLOOR = 1e-5  # so that no source is ruled out for good
LOCAL_SHARE = 0.5  # of a prior that comes from the bands nearby rather than the whole frame
PRIOR_ROUNDS = 2
PRIOR_BINS = 500  # spread over the lead band, these are enough to find the priors from
TREBLE_GUIDES = 16  # the top bands, whose priors serve for all that lies above
NEIGHBOUR_WEIGHT = 1 / 6  # each neighbour's, when a point's power is blurred
POWER_FLOOR = 1e-9  # of a bin's mean power


def whitening_of(spectra: np.ndarray) -> Whitening:
    return Whitening.of(spatial_covariance(spectra), FAINTEST_COMPONENT, MOST_COMPONENTS)


def shared_priors(posteriors: np.ndarray, local_share: float = LOCAL_SHARE) -> np.ndarray:
    """A source is likely where it has the frame's other bins, and above all those nearby.

    This ties the bins together, so that a source keeps its place in all of them.
    """
    bins = posteriors.shape[2]
    bands = min(PRIOR_BANDS, bins)
    sums = np.add.reduceat(posteriors, -(-np.arange(bands) * bins // bands), axis=2)
    padded = np.pad(sums, ((0, 0), (0, 0), (1, 1)), "edge")
    nearby, overall = padded[..., :-2] + 2 * sums + padded[..., 2:], sums.sum(axis=2, keepdims=True)
    nearby *= local_share / (nearby.sum(axis=0) + 1e-20)
    return nearby + overall * ((1 - local_share) / bins) + PRIOR_FLOOR


def even_priors(sources: int) -> np.ndarray:
    return np.full((sources, 1, 1), 1 / sources, np.float32)


def with_priors(spectra: np.ndarray, covariances: np.ndarray) -> AngularMixture:
    """The mixture that has these covariances, with priors found in each frame alone."""
    step = max(1, spectra.shape[2] // PRIOR_BINS)
    sample, priors = np.ascontiguousarray(spectra[..., ::step]), even_priors(len(covariances))
    for _ in range(PRIOR_ROUNDS):
        posteriors = expect(sample, AngularMixture(covariances[..., ::step], priors)).posteriors
        priors = shared_priors(posteriors) ** 2  # squaring saves many rounds
        priors /= priors.sum(axis=0)
    return AngularMixture(covariances, priors)


def with_powers(spectra: np.ndarray, model: AngularMixture) -> FullRank:
    """The full-rank model that starts where the mixture ends."""
    return blurred(FullRank(model.covariances, expect(spectra, model, powers=True).powers))


def blurred(model: FullRank) -> FullRank:
    """In place. One point cannot tell the powers of more sources than it has channels."""
    parallel_map(lambda power: blur(power, NEIGHBOUR_WEIGHT, POWER_FLOOR), model.powers)
    return model


def treble_of(spectra: np.ndarray, lead_bins: int, bins: int) -> np.ndarray:
    """The bins above the lead band. Wavelengths are short there, so they need no whitening."""
    return np.ascontiguousarray(spectra[:MOST_COMPONENTS, :, lead_bins : lead_bins + bins])


def treble_priors(priors: np.ndarray) -> np.ndarray:
    top = priors[:, :, -TREBLE_GUIDES:].sum(axis=2, keepdims=True)
    return top / top.sum(axis=0)
