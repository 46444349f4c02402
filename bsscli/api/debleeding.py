"""`bsscli.debleed`: the command's work, on arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsscli.api.arrays import checked_rate, checked_samples
from bsscli.dsp.views import gathered
from bsscli.errors import InputError, python_wording
from bsscli.methods.models.base import SourceModel
from bsscli.options import Options
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.render.twins import TrackOutcome, Twins
from bsscli.pipeline.steps import run
from bsscli.recipe.method import DEFAULT_ALGO, Method
from bsscli.recording import ArrayRecording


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
        notices: What was odd about the tracks, and what was done about it.
        settings: Every setting as it was resolved. Channels count from 0.
        stages: One dict for each stage of the first fit, with its settings and its `costs`.
    """

    tracks: NDArray[np.float64] | list[NDArray[np.float64]] = field(repr=False)
    outcomes: list[TrackOutcome]
    clocks: list[dict[str, Any]]
    failure: str | None = None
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
    sync: bool = False,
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
        denoise: Also suppress steady noise.
        channels: The channels to work with, counted across all arrays; by default, all. The
            others come back as they are.
        sync: Put all arrays on the first one's clock.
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
    return Debleeding(
        tracks=cleaned if is_list else cleaned[0],
        outcomes=twins.tracks,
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
