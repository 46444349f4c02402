"""Checks of the arrays and sample rates that callers from Python hand over."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from bsscli.errors import InputError


def checked_samples(array: ArrayLike, name: str) -> np.ndarray:
    """As (sample, channel). `name` is the argument's, for errors."""
    try:
        samples = np.asarray(array)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of shape (samples, channels).") from None
    if samples.dtype.kind not in "fiu":
        remedy = " To read a file, use soundfile.read." if samples.ndim == 0 else ""
        raise InputError(f"{name} must hold real numbers, not {samples.dtype.name}.{remedy}")
    if samples.ndim == 1:
        return samples[:, None]
    if samples.ndim != 2 or not samples.shape[1]:
        raise InputError(f"{name} must have shape (samples, channels), not {samples.shape}.")
    if 0 < len(samples) < samples.shape[1]:
        raise InputError(
            f"{name} must have shape (samples, channels), not {samples.shape}. "
            f"If the channels come first, pass {name}.T."
        )
    return samples


def checked_rate(rate: float) -> int:
    is_number = isinstance(rate, Real) and not isinstance(rate, bool)
    if not (is_number and 1 <= rate < np.inf and rate == int(rate)):
        shown = repr(rate) if np.isscalar(rate) or rate is None else f"a {type(rate).__name__}"
        raise InputError(f"sample_rate must be a positive whole number of Hz, not {shown}.")
    return int(rate)
