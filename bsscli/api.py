"""`bsscli.separate` and `bsscli.debleed`: the commands' work, on arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from numbers import Real
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsscli.dsp.views import gathered
from bsscli.errors import InputError, python_wording
from bsscli.methods.models.base import SourceModel
from bsscli.options import Options
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.render import Stems
from bsscli.pipeline.render.twins import TrackOutcome, Twins
from bsscli.pipeline.steps import run
from bsscli.pipeline.turns import Turn, in_order, lanes_of_stems, lanes_of_twins
from bsscli.recipe.method import DEFAULT_ALGO, Method
from bsscli.recording import ArrayRecording


@dataclass(frozen=True, kw_only=True, eq=False)
class Separation:
    """What `separate` returns.

    Attributes:
        sources: (samples, sources), loudest first, as the reference microphone hears them.
        images: (samples, sources, channels), each source as every chosen channel hears it;
            `None` unless asked for.
        sample_rate: The mixture's.
        crosstalk: How much sound the sources still share, from 0; a notice says if it is high.
            `None` for one source, or under 2 s.
        failure: `None`, or the symptom by which it seems to have failed: "silent", "louder",
            "lost", "shared" or "partly". A notice explains it.
        labels: Who sounds when, in order; `None` unless asked for. Column 0 is "source_1".
        notices: What was odd about the mixture, and what was done about it.
        settings: Every setting as it was resolved. Channels count from 0.
        stages: One dict for each stage of the preset, with its settings and its `costs`.
    """

    sources: NDArray[np.float64] = field(repr=False)
    images: NDArray[np.float64] | None = field(repr=False)
    sample_rate: int
    crosstalk: float | None
    failure: str | None = None
    labels: list[Turn] | None = field(default=None, repr=False)
    notices: list[str]
    settings: dict[str, Any]
    stages: list[dict[str, Any]] = field(repr=False)


@python_wording()
def separate(
    mixture: ArrayLike,
    sample_rate: float,
    *,
    algo: str | type[SourceModel] = "silrma",
    preset: str = "auto",
    params: Mapping[str, Any] | None = None,
    window: int | str | None = None,
    hop: int | str | None = None,
    fft_size: int | str | None = None,
    iterations: int | None = None,
    update: str | None = None,
    seed: int = 0,
    sources: int | Literal["auto"] | None = None,
    channels: Iterable[int] | None = None,
    ref_mic: int | None = None,
    images: bool = False,
    motion: str = "auto",
    strength: float = Options.strength,
    denoise: bool = False,
    dereverb: bool = False,
    labels: bool = False,
) -> Separation:
    """Separate a recording from several microphones into its sources.

    In every frequency bin the microphones are taken to hear `x = A s`, where `s` are independent
    sources. A demixing `D` is fitted so that `y = D x` are independent too, and source `n` is
    returned as `inverse(D)[ref_mic, n] · y[n]`. The default model is sILRMA: J. Wang, S. Guan,
    N. Dobigeon and J. Chen (2025), arXiv 2502.18182.

    Options are those of `bsscli separate`, except that channels count from 0. Where they are
    `None`, the preset or the mixture decides.

    Args:
        mixture: (samples, channels), as soundfile reads it. Floats or integers at any gain; the
            result has the same scale. It is not modified.
        sample_rate: In Hz.
        algo: The source model: a name that `bsscli algorithms` lists, or a subclass of
            `bsscli.SourceModel`.
        preset: "auto", the best recipe we know, or "paper", one stage with the paper's settings.
        params: The algorithm's own settings, such as `{"bases": 4}`.
        window: The STFT window, in samples or as a time such as "256ms".
        hop: From one window to the next, likewise.
        fft_size: The window with its zero padding, likewise.
        iterations: Of the source model.
        update: The demixing update: "ip", "ip2" or "iss".
        seed: The same seed gives the same samples.
        sources: How many there are, or "auto" to count them. By default, one for each usable
            channel. With more than that, a spatial mixture model runs in place of `algo`.
        channels: The channels to use; by default, all.
        ref_mic: The channel that the sources are heard at; by default, the first one used.
        images: Also return each source as every channel hears it.
        motion: Whether the filters follow changes: "still", "moving", or "auto" to find out.
        strength: Of the post-filter against what is left of the other sources, from 0 (the linear
            filters alone) to 4. The "paper" preset has none.
        denoise: Also suppress steady noise and mains hum.
        dereverb: Also remove late reverberation.
        labels: Also find who sounds when.

    Raises:
        OptionError: An option is wrong, whatever the mixture.
        InputError: This mixture cannot be separated.

    Example:
        >>> import numpy as np, soundfile, bsscli
        >>> mixture, rate = soundfile.read("sample_audio/two_talkers/mix.wav")
        >>> stems = bsscli.separate(mixture, rate).sources
        >>> stems.shape[1], np.allclose(stems.sum(axis=1), mixture[:, 0], atol=1e-4)
        (2, True)
    """
    method = Method(
        algo=algo,
        preset=preset,
        params={} if params is None else params,
        window=window,
        hop=hop,
        fft_size=fft_size,
        iterations=iterations,
        update=update,
        seed=seed,
    )
    is_counted = isinstance(sources, str) and sources.strip().lower() == "auto"
    options = Options(
        method=method,
        sources=None if is_counted else cast("int | None", sources),
        count_sources=is_counted,
        channels=cast("tuple[int, ...] | None", channels),
        ref_mic=ref_mic,
        images=bool(images),
        motion=motion,
        strength=strength,
        denoise=bool(denoise),
        dereverb=bool(dereverb),
    )
    recording = ArrayRecording(checked_samples(mixture, "mixture"), checked_rate(sample_rate))
    try:
        result = run(Take([recording]), options)
    except InputError as error:
        raise InputError(f"mixture: {error}") from None
    stems = cast("Stems", result.output)
    samples = stems.gathered()
    at_reference = samples[:, :, stems.channels.index(stems.ref_mic) if images else 0]
    each = [ArrayRecording(own[:, None], stems.sample_rate) for own in at_reference.T]
    return Separation(
        sources=at_reference.copy() if images else at_reference,
        images=samples if images else None,
        sample_rate=stems.sample_rate,
        labels=in_order(lanes_of_stems(each)) if labels else None,
        crosstalk=result.verdict.crosstalk,
        failure=result.verdict.failure,
        notices=result.verdict.notices,
        settings=result.settings,
        stages=[asdict(stage) for stage in result.stages],
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Debleeding:
    """What `debleed` returns.

    Attributes:
        tracks: The cleaned tracks, laid out as they were given: one array, or a list of arrays.
            With `sync`, all have the length and the sample rate of the first.
        outcomes: For each channel of each array, in order: its `state` ("cleaned", or why it was
            left as it is) and `bleed_lost` (dB).
        clocks: For each array: its start in seconds after the first's (`offset`), how much faster
            its clock runs (`ppm`), and where it dropped samples (`jumps`).
        failure: `None`, or the symptom by which it seems to have failed, as in `Separation`.
        labels: Who sounds when, in order; `None` unless asked for. The first array is "track_1",
            or "track_1_channel_1" and so on if it holds several talkers.
        notices: What was odd about the tracks, and what was done about it.
        settings: Every setting as it was resolved. Channels count from 0.
        stages: One dict for each stage of the first fit, with its settings and its `costs`.
    """

    tracks: NDArray[np.float64] | list[NDArray[np.float64]] = field(repr=False)
    outcomes: list[TrackOutcome]
    clocks: list[dict[str, Any]]
    failure: str | None = None
    labels: list[Turn] | None = field(default=None, repr=False)
    notices: list[str]
    settings: dict[str, Any]
    stages: list[dict[str, Any]] = field(repr=False)


@python_wording()
def debleed(
    tracks: ArrayLike | Sequence[ArrayLike],
    sample_rate: float | Sequence[float],
    *,
    strength: float = Options.strength,
    denoise: bool = False,
    channels: Iterable[int] | None = None,
    playback: Iterable[int] | None = None,
    sync: bool = False,
    labels: bool = False,
    algo: str | type[SourceModel] = DEFAULT_ALGO,
    params: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Debleeding:
    """Remove the others' sound from tracks where everyone has their own microphone.

    Each track's own sound keeps its level, tone and timing. Options are those of
    `bsscli debleed`, except that channels count from 0.

    Args:
        tracks: One array of (samples, channels), as soundfile reads it. Or a list with an array
            for each recorder, (samples,) or (samples, channels); those may differ in start,
            length and clock. Floats or integers at any gain; the result has the same scale.
            They are not modified.
        sample_rate: In Hz; or a list, with one for each array.
        strength: Of the gain against the last of the bleed, from 0 (filters alone) to 4.
        denoise: Also suppress steady noise and mains hum.
        channels: The channels to work with, counted across all arrays; by default, all. The
            others come back as they are.
        playback: The channels that a loudspeaker played, counted likewise. Such channels are also
            found from the sound.
        sync: Put all arrays on the first one's clock.
        labels: Also find who sounds when.
        algo: The source model; `bsscli algorithms` lists them. Or a subclass of `SourceModel`.
        params: The algorithm's own settings, such as `{"bases": 4}`.
        seed: The same seed gives the same samples.

    Raises:
        OptionError: An option is wrong, whatever the tracks.
        InputError: These tracks cannot be cleaned.

    Example:
        Two bursts of noise take turns, and each reaches the other microphone 5 ms later.

        >>> import numpy as np, bsscli
        >>> turns = np.arange(8 * 8000)[:, None] // 8000 % 2 == [0, 1]
        >>> own = np.random.default_rng(0).standard_normal(turns.shape) * turns
        >>> bleed = 0.2 * np.roll(own[:, ::-1], 40, axis=0)
        >>> result = bsscli.debleed(own + bleed, 8000)
        >>> [outcome.state for outcome in result.outcomes]
        ['cleaned', 'cleaned']
        >>> bool(np.std(result.tracks - own) < 0.1 * np.std(bleed))
        True
    """
    options = Options(
        debleed=True,
        method=Method(algo=algo, params={} if params is None else params, seed=seed),
        strength=strength,
        channels=cast("tuple[int, ...] | None", channels),
        playback=cast("tuple[int, ...] | None", playback),
        sync=bool(sync),
        denoise=bool(denoise),
    )
    is_list = isinstance(tracks, list | tuple)
    given = cast("Sequence[ArrayLike]", tracks if is_list else [tracks])
    names = [f"tracks[{n}]" for n in range(len(given))] if is_list else ["tracks"]
    recordings = [
        ArrayRecording(checked_samples(samples, name), rate)
        for samples, name, rate in zip(given, names, _rates(sample_rate, len(given)), strict=True)
    ]
    take = Take(recordings, names)
    result = run(take, options)
    twins = cast("Twins", result.output)
    cleaned = [
        gathered(twin).reshape(-1, *np.shape(samples)[1:])
        for twin, samples in zip(twins.cleaned, given, strict=True)
    ]
    made = [
        ArrayRecording(samples.reshape(len(samples), -1), twin.sample_rate)
        for samples, twin in zip(cleaned, twins.cleaned, strict=True)
    ]
    names = [f"track_{n + 1}" for n in range(len(given))]
    lanes = (
        lanes_of_twins(names, made, twins.untouched, twins.tracks, twins.talkers) if labels else []
    )
    return Debleeding(
        tracks=cleaned if is_list else cleaned[0],
        outcomes=twins.tracks,
        labels=in_order(lanes) if labels else None,
        clocks=[asdict(placement) for placement in take.timeline.placements],
        failure=result.verdict.failure,
        notices=result.verdict.notices,
        settings=result.settings,
        stages=[asdict(stage) for stage in result.stages],
    )


def _rates(sample_rate: float | Sequence[float], count: int) -> list[int]:
    rates = sample_rate if isinstance(sample_rate, list | tuple) else [sample_rate] * count
    if len(rates) != count:
        raise InputError(
            f"sample_rate has {len(rates)} rates for {count} arrays. Give one, or one for each."
        )
    return [checked_rate(cast("float", rate)) for rate in rates]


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
