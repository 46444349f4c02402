"""`bsscli.separate_spectra`: one method alone, on an STFT that the caller made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsscli.dsp.filters import peak_gain
from bsscli.errors import InputError, OptionError, python_wording
from bsscli.kernels.threads import worker_threads
from bsscli.methods.catalogue import update_rule
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.methods.models.base import SourceModel
from bsscli.options import Options
from bsscli.pipeline.align.limits import MAX_CHANNELS
from bsscli.recipe.method import Method

SINGULAR = 1e-12  # the smallest singular value of a usable start, as a share of its largest


@dataclass(frozen=True, eq=False)
class SpectraSeparation:
    """What `separate_spectra` returns, and what its callback is given.

    Attributes:
        demixing: (bin, source, channel). It is projected back to the reference microphone, so
            `sources[:, f] = demixing[f] @ spectra[:, f]`.
        costs: The method's cost in each iteration so far, per frame and bin, up to a constant.
        sources: (source, bin, frame), in the order of the demixing's rows.
    """

    demixing: NDArray[np.complex128] = field(repr=False)
    costs: list[float] = field(repr=False)
    _spectra: np.ndarray = field(repr=False)

    @cached_property
    def sources(self) -> NDArray[np.complex128]:
        return (self.demixing @ self._spectra.swapaxes(0, 1)).swapaxes(0, 1)


def separate_spectra(
    spectra: ArrayLike,
    algo: str | type[SourceModel] = "silrma",
    *,
    iterations: int = 100,
    update: str = "ip",
    initial: ArrayLike | None = None,
    callback: Callable[[SpectraSeparation], object] | None = None,
    params: Mapping[str, Any] | None = None,
    seed: int = 0,
    sources: int | None = None,
    ref_mic: int = 0,
) -> SpectraSeparation:
    """Run one method on spectra, as it was published: no warm start, and no reordering of bins.

    With `y = D x` in every bin, the source models and the demixing update take turns to lower

        Σ_sources mean(|y|² / E + log E) - mean(log |det D|²),

    or what the model has in its place, where `E` is the model's variance. See J. Wang, S. Guan,
    N. Dobigeon and J. Chen (2025), arXiv 2502.18182, for sIVA and sILRMA.

    Args:
        spectra: Complex (channel, bin, frame), as SciPy, librosa and ssspy have it, at any gain.
        algo: A name that `bsscli algorithms` lists, or a subclass of `bsscli.SourceModel`.
        iterations: Each updates every model once, and then the demixing.
        update: The demixing update: "ip", "ip2" or "iss".
        initial: The demixing to start from, (bin, source, channel). By default, the identity.
        callback: Called after each iteration with the result so far.
        params: The algorithm's own settings. By default, the paper's.
        seed: Of the models' random start.
        sources: At most one for each channel. By default that many, or as many as `initial` has.
        ref_mic: The channel, from 0, at which the sources are heard.

    Raises:
        OptionError: An option is wrong.
        InputError: The spectra cannot be separated.

    Example:
        >>> import soundfile, bsscli
        >>> from scipy.signal import istft, stft
        >>> mixture, rate = soundfile.read("sample_audio/two_talkers/mix.wav")
        >>> spectra = stft(mixture.T, nperseg=2048)[2]
        >>> result = bsscli.separate_spectra(spectra, algo="ilrma", iterations=20)
        >>> result.demixing.shape, result.costs[-1] < result.costs[0]
        ((1025, 2, 2), True)
        >>> stems = istft(result.sources)[1]
    """
    with python_wording():
        params = {} if params is None else params
        method = Method(
            algo=algo,
            preset="paper",
            params=params,
            iterations=iterations,
            update=update,
            seed=seed,
        )
        options = Options(method=method, sources=sources, ref_mic=ref_mic)
    if callback is not None and not callable(callback):
        raise OptionError(f"callback must be a function of one argument, not {callback!r}.")
    x = _checked_spectra(spectra)
    start = None if initial is None else _checked_initial(initial, x, options.sources)
    count = len(start) if start is not None else options.sources or len(x)
    if count > len(x):
        raise OptionError(f"sources={count} needs as many channels, and spectra has {len(x)}.")
    if ref_mic >= len(x):
        raise OptionError(f"ref_mic={ref_mic} is not among the {len(x)} channels, counted from 0.")

    # The engine wants every channel at mean power 1, with the bin as the last axis.
    levels = np.array([_level(channel) for channel in x])[:, None]
    costs: list[float] = []

    def result() -> SpectraSeparation:
        scales = engine.mixture.projection_back(engine.rows)[ref_mic] * levels[ref_mic]
        demixing = scales[:, None] * engine.rows / levels
        return SpectraSeparation(demixing.transpose(2, 0, 1), list(costs), x)

    with worker_threads():
        mixture = Mixture((x / levels[:, None]).swapaxes(1, 2).astype(np.complex64, order="C"))
        rows = mixture.plain_rows(count) if start is None else start * levels / levels.max()
        engine, rng = Engine(mixture, rows), np.random.default_rng(method.seed)
        models = [method.model(method.settings, mixture.shape, rng) for _ in range(count)]
        for _ in range(method.iterations or 100):
            costs.append(engine.iterate(models, update_rule(method.update or "ip")))
            if callback:
                callback(result())
        return result()


def _level(spectrum: np.ndarray) -> float:
    """The RMS, without overflow."""
    peak = peak_gain(spectrum)
    return peak * float(np.sqrt(np.mean(abs(spectrum / peak) ** 2)))


def _complex_array(values: ArrayLike, name: str, axes: str) -> np.ndarray:
    try:
        array = np.array(values, complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, of shape {axes}.") from None
    if array.ndim != 3 or not array.size:
        raise InputError(f"{name} must have shape {axes}, not {array.shape}.")
    if not np.isfinite(array).all():
        place = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{name} holds NaN or infinity, first at {axes} = {place}.")
    return array


def _checked_spectra(spectra: ArrayLike) -> np.ndarray:
    x = _complex_array(spectra, "spectra", "(channel, bin, frame)")
    channels, _, frames = x.shape
    if not 2 <= channels <= MAX_CHANNELS:
        raise InputError(
            f"spectra must have shape (channel, bin, frame) with 2 to {MAX_CHANNELS} channels, "
            f"not {x.shape}. If the channels come last, pass spectra.T."
        )
    if frames <= channels:
        raise InputError(f"spectra has {frames} frames, and {channels} channels need more.")
    if silent := [channel for channel in range(channels) if not x[channel].any()]:
        raise InputError(f"channel {silent[0]} of spectra is silent. Leave it out.")
    return x


def _checked_initial(initial: ArrayLike, x: np.ndarray, sources: int | None) -> np.ndarray:
    """As the engine has it: (source, channel, bin)."""
    demixing = _complex_array(initial, "initial", "(bin, source, channel)")
    channels, bins, _ = x.shape
    wanted = (bins, sources or min(demixing.shape[1], channels), channels)
    if demixing.shape != wanted:
        raise InputError(
            f"initial must have shape (bin, source, channel): {wanted}, not {demixing.shape}."
        )
    lengths = np.linalg.norm(demixing, axis=2, keepdims=True)
    values = np.linalg.svd(demixing / np.where(lengths > 0, lengths, 1), compute_uv=False)
    if (singular := np.flatnonzero(values[:, -1] <= SINGULAR * values[:, 0])).size:
        raise InputError(f"initial is singular in bin {singular[0]}: its rows must be independent.")
    return demixing.transpose(1, 2, 0)
