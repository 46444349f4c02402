"""Naming and writing a take's twins: each input file again, with its cleaned samples."""

import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import takewhile
from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np

from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import Metadata
from bsscli.audio.writing import AudioWriter
from bsscli.dsp.views import block_length, blocks_of
from bsscli.kernels.threads import parallel_map, worker_threads
from bsscli.progress import OnProgress
from bsscli.recording import Recording

_HEADROOM = 10 ** (-0.1 / 20)


class Twin(NamedTuple):
    name: str  # within the result folder
    encoding: Encoding
    metadata: Metadata
    cleaned: Recording
    untouched: Recording  # the input, on the same clock
    start: float  # seconds into the take


class _Peak(NamedTuple):
    level: float
    samples_over: int  # full scale


def distinct_names(inputs: Sequence[PurePath], wanted: Sequence[str]) -> list[str]:
    """The wanted names, made distinct also where case does not count. `inputs` are absolute.

    Recorders of one make name their files alike, so a/take.wav and b/take.wav keep their folders.
    Of take.wav and take.mp3 in one folder, the second becomes take_mp3.wav.
    """
    names = []
    for path, name in zip(inputs, wanted, strict=True):
        rivals = [p for p, n in zip(inputs, wanted, strict=True) if _folded(n) == _folded(name)]
        levels = zip(*(rival.parent.parts for rival in rivals), strict=False)
        shared = len(list(takewhile(lambda parts: len(set(parts)) == 1, levels)))
        folders = (part.strip(":\\/.") or "_" for part in path.parent.parts[shared:])
        names.append(PurePath(*folders, name))
    taken: set[str] = set()
    # A twin that can have its input's very name chooses first.
    for index in sorted(range(len(names)), key=lambda n: wanted[n] != inputs[n].name):
        ending = inputs[index].suffix[1:]
        while _folded(str(names[index])) in taken:
            names[index] = names[index].with_stem(f"{names[index].stem}_{ending}")
        taken.add(_folded(str(names[index])))
    return [name.as_posix() for name in names]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def write_twins(
    twins: Sequence[Twin], folder: Path, on_progress: OnProgress
) -> tuple[float, list[str]]:
    """Returns the gain that all of them were given, and the notices.

    Taking bleed out can raise a peak, and integers end at full scale. If the input was within it,
    a sample that is held there lies between the input's and the cleaned one, so the level can stay.
    Otherwise holding would distort, and all twins are lowered alike to keep their balance.
    """
    peaks = _write(twins, folder, 1.0, on_progress)
    over = [
        (twin, peak)
        for twin, peak in zip(twins, peaks, strict=True)
        if peak.samples_over and not twin.encoding.is_float
    ]
    if all(_peak_of(blocks_of(twin.untouched)).level <= 1 for twin, _ in over):
        return 1.0, [
            f"Without its bleed, {twin.name} peaks {20 * np.log10(peak.level):.2f} dB over full "
            f"scale, so {peak.samples_over} of its samples keep a little of it. "
            "--depth float has room for them."
            for twin, peak in over
        ]
    level = max(peak.level for _, peak in over)
    gain = _HEADROOM / level
    _write(twins, folder, gain, on_progress)
    return gain, [
        f"A track peaks at {level:.3g}, so all were lowered by {-20 * np.log10(gain):.2f} dB to "
        "keep it from clipping. --depth float keeps their level."
    ]


def _write(
    twins: Sequence[Twin], folder: Path, gain: float, on_progress: OnProgress
) -> list[_Peak]:
    """Returns each twin's peak before the gain."""
    peaks = [_Peak(0.0, 0)] * len(twins)
    longest = max(twin.cleaned.length for twin in twins)
    step = 2 * block_length(sum(twin.cleaned.channels for twin in twins))

    def write_block(start: int, index: int) -> None:
        cleaned = twins[index].cleaned
        if start < cleaned.length:
            block = cleaned.read(start, min(start + step, cleaned.length))
            writers[index].write(gain * block)
            peaks[index] = _peak_of([block], peaks[index])

    with ExitStack() as stack:
        writers = [stack.enter_context(_open_writer(twin, folder)) for twin in twins]
        stack.enter_context(worker_threads())  # they end before the files are closed
        for start in range(0, longest, step):
            parallel_map(partial(write_block, start), range(len(twins)))
            on_progress("Writing tracks", min(start + step, longest), longest)
    return peaks


def _open_writer(twin: Twin, folder: Path) -> AudioWriter:
    (folder / twin.name).parent.mkdir(parents=True, exist_ok=True)
    return AudioWriter(
        folder / twin.name,
        twin.encoding,
        sample_rate=twin.cleaned.sample_rate,
        channels=twin.cleaned.channels,
        length=twin.cleaned.length,
        metadata=twin.metadata,
    )


def _peak_of(blocks: Iterable[np.ndarray], so_far: _Peak | None = None) -> _Peak:
    level, samples_over = so_far or (0.0, 0)
    for sizes in map(np.abs, blocks):
        level = max(level, float(sizes.max()))
        samples_over += int(np.count_nonzero(sizes > 1))
    return _Peak(level, samples_over)
