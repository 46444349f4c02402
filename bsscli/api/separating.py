"""`bsscli.separate`: the command's work, on an array."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsscli.api.arrays import checked_rate, checked_samples
from bsscli.errors import InputError, python_wording
from bsscli.methods.models.base import SourceModel
from bsscli.options import Options
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.render import Stems
from bsscli.pipeline.steps import run
from bsscli.recipe.method import Method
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
        notices: What was odd about the mixture, and what was done about it.
        settings: Every setting as it was resolved. Channels count from 0.
        stages: One dict for each stage of the preset, with its settings and its `costs`.
    """

    sources: NDArray[np.float64] = field(repr=False)
    images: NDArray[np.float64] | None = field(repr=False)
    sample_rate: int
    crosstalk: float | None
    failure: str | None = None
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
    denoise: bool = False,
    dereverb: bool = False,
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
        denoise: Also suppress noise and what is left of the other sources.
        dereverb: Also remove late reverberation.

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
    return Separation(
        sources=at_reference.copy() if images else at_reference,
        images=samples if images else None,
        sample_rate=stems.sample_rate,
        crosstalk=result.verdict.crosstalk,
        failure=result.verdict.failure,
        notices=result.verdict.notices,
        settings=result.settings,
        stages=[asdict(stage) for stage in result.stages],
    )
