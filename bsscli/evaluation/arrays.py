"""`bsscli.evaluate`: scores for arrays."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from bsscli.errors import InputError, OptionError, python_wording
from bsscli.evaluation.scores import Scores, SourceScore, find_metric
from bsscli.evaluation.scoring import score_signals
from bsscli.evaluation.signals import UNKNOWN_RATE, Signal
from bsscli.recording import ArrayRecording

__all__ = ["Scores", "SourceScore", "evaluate"]


@python_wording()
def evaluate(
    estimates: ArrayLike,
    references: ArrayLike,
    *,
    mixture: ArrayLike | None = None,
    metric: str = "sources",
    ref_mic: int = 0,
) -> Scores:
    """Pair each reference with an estimate, and give its SDR, SIR and SAR in dB.

    An estimate is split into its `target`, which its own reference explains, the `interference`
    that the other references explain, and the remaining `artifacts`. Then

        SDR = 10 log10(|target|² / |interference + artifacts|²),

    and SIR and SAR count one error each: E. Vincent, R. Gribonval and C. Févotte, "Performance
    measurement in blind audio source separation", IEEE TASLP 14(4), 2006.

    Args:
        estimates: (sample, source), in any order; (sample,) for one source, or
            (sample, source, channel) for source images. At least as many as references.
        references: The true sources, in one of the same shapes.
        mixture: (sample, channel) or (sample,). Adds the improvements over it.
        metric: "sources" (BSS Eval v3, which forgives a filter of 512 taps), "images" (which
            forgives none, scores every channel and adds the ISR) or "si" (which forgives a gain).
        ref_mic: The channel, from 0, that is scored of the mixture and of source images.

    Raises:
        InputError: The arrays cannot be compared.
        OptionError: `metric` or `ref_mic` is wrong.

    Example:
        >>> import numpy as np, bsscli
        >>> references = np.random.default_rng(0).standard_normal((50_000, 2))
        >>> estimates = references @ [[0.1, 1], [1, 0.1]]  # swapped, each with a tenth of the other
        >>> scores = bsscli.evaluate(estimates, references)
        >>> [(score.estimate, round(score.sir)) for score in scores.sources]
        [(1, 20), (0, 20)]
    """
    chosen = find_metric(metric)
    if not isinstance(ref_mic, Integral) or ref_mic < 0:
        raise OptionError(f"ref_mic is a channel, counted from 0, not {ref_mic!r}.")
    baseline = None
    if mixture is not None:
        samples = _as_samples(mixture, "mixture", ("sample", "channel"))
        baseline = Signal.whole("mixture", "the mixture", ArrayRecording(samples, UNKNOWN_RATE))
    sides = _signals(estimates, "estimate"), _signals(references, "reference")
    return score_signals(*sides, baseline, chosen, ref_mic)


def _signals(sources: ArrayLike, role: str) -> list[Signal]:
    samples = _as_samples(sources, f"{role}s", ("sample", "source", "channel"))
    return [
        Signal.whole(index, f"{role} {index}", ArrayRecording(samples[:, index], UNKNOWN_RATE))
        for index in range(samples.shape[1])
    ]


def _as_samples(values: ArrayLike, name: str, axes: tuple[str, ...]) -> np.ndarray:
    """A real array with all of `axes`, of which the caller may have left out the last ones."""
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"The {name} must be one array, with signals of one length.") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"The {name} must hold real numbers, not {array.dtype}.")
    if not 1 <= array.ndim <= len(axes) or not array.size or len(array) < max(array.shape):
        raise InputError(
            f"The {name} must be shaped ({', '.join(axes[:2])}), with samples along the first "
            f"axis, not {array.shape}."
        )
    return array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
