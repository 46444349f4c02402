"""Keeping, band by band, only as much of a long window's filters as the frames can support."""

import numpy as np

from bsscli.kernels import matrices
from bsscli.kernels.smoothing import smooth_bins
from bsscli.methods.engine import Engine
from bsscli.recipe.warm_start import anchored_rows

# Real estimation noise is this many times the Cramér-Rao bound. The bound assumes independent
# frames and known variances; ours overlap, and the variances are estimated from them.
ESTIMATION_NOISE = 5
STEEPNESS = 3  # how quickly a change is trusted as it rises above that noise
VARIANCE_FLOOR = 1e-4  # of a bin's mean power
BAND_REACH = 5  # the decision is smoothed over this many times as many bins as the variances


def blend(engine: Engine, earlier: np.ndarray, anchors: np.ndarray, reach: int) -> None:
    """Move the engine's rows back towards the `earlier` ones, which a shorter window gave.

    A longer window undoes more reverberation but is estimated from fewer frames. The Cramér-Rao
    bound says how much of the change is estimation noise, and only what stands out is kept.
    """
    covariance = engine.mixture.covariance
    rows = anchored_rows(engine, anchors)
    change = matrices.output_power(rows - earlier, covariance).sum(axis=0)
    heard = matrices.output_power(rows, covariance)
    noise = ESTIMATION_NOISE * (heard * _leak_variance(engine, reach)).sum(axis=0)

    level = smooth_bins(covariance.trace().real, reach)
    noise, change = smooth_bins(np.array([noise, change]) / level, BAND_REACH * reach)
    doubt = (noise / np.maximum(change, noise + 1e-30)) ** STEEPNESS
    engine.rows[:] = rows - doubt * (rows - earlier)


def _leak_variance(engine: Engine, reach: int) -> np.ndarray:
    """The bound on the other outputs' leak into a source, as a share of it: (source, bin)."""
    engine.demix()
    sources = range(engine.sources)
    power = engine.power / engine.power.mean(axis=1, keepdims=True)
    weights = 1 / (smooth_bins(power[sources], reach) + VARIANCE_FLOOR)
    information = np.einsum("ntf,mtf->nmf", weights, power)
    information[sources, sources] = np.inf
    return (1 / information).sum(axis=1)
