"""The part of a recording that the filters are fitted on: all its sound, or a bounded selection."""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.spans import cut, merged_spans
from bsscli.intake.activity import Activity
from bsscli.intake.diversity import most_novel
from bsscli.progress import OnProgress
from bsscli.recording import Recording

LONGEST_SECONDS = 60  # more hardly improves the filters
# Budgets in samples x channels, which the fit's time and memory follow. The larger one is
# drawn on only where the usual one would give fewer seconds than wanted.
USUAL_BUDGET, LARGEST_BUDGET = 3 * 2**20, 6 * 2**20
WANTED_SECONDS = 10
STRETCHES = 12
SHORTEST_STRETCH = 1.0  # seconds: several windows, and more than a room's echo
# About as long as a room echoes. A sharper cut is a sound that does not follow the mixing.
FADE_SECONDS = 0.2


@dataclass(frozen=True)
class Excerpt:
    samples: np.ndarray  # (sample, channel)
    stretches: list[range]  # where they lie in the recording
    is_selection: bool  # whether any sound was left out


def excerpt_budget(sample_rate: int, channels: int) -> int:
    """The most samples to fit on."""
    values = np.clip(WANTED_SECONDS * sample_rate * channels, USUAL_BUDGET, LARGEST_BUDGET)
    return min(LONGEST_SECONDS * sample_rate, int(values) // channels)


def take_excerpt(recording: Recording, activity: Activity, on_progress: OnProgress) -> Excerpt:
    budget = excerpt_budget(recording.sample_rate, recording.channels)
    stretches = activity.sounding()
    is_selection = sum(map(len, stretches)) > budget
    if is_selection:
        stretches = _select(recording, activity, budget, on_progress)
    return Excerpt(join_stretches(recording, stretches), stretches, is_selection)


def _select(
    recording: Recording, activity: Activity, budget: int, on_progress: OnProgress
) -> list[range]:
    """Half come from all over the recording. The rest add the directions that those lack."""
    count = int(np.clip(budget // (SHORTEST_STRETCH * recording.sample_rate), 3, STRETCHES))
    stretches = cut(activity.sounding(), budget // count)
    chosen = activity.spread(stretches, count // 2)
    others = [stretch for stretch in stretches if stretch not in chosen]
    for stretch in most_novel(recording, chosen, others, on_progress):
        if sum(map(len, chosen)) + len(stretch) <= budget:
            chosen.append(stretch)
    return merged_spans(chosen)


def join_stretches(recording: Recording, stretches: list[range]) -> np.ndarray:
    """End to end, fading out and in at each cut: a click would be one more source."""
    samples = np.empty((sum(map(len, stretches)), recording.channels), order="F")
    position = 0
    for stretch in stretches:
        piece = samples[position : position + len(stretch)]
        piece[:] = recording.read(stretch.start, stretch.stop)
        size = min(round(FADE_SECONDS * recording.sample_rate), len(piece) // 4)
        fade = np.sin(np.linspace(0, np.pi / 2, size))[:, None] ** 2
        if stretch.start > 0:
            piece[:size] *= fade
        if stretch.stop < recording.length:
            piece[::-1][:size] *= fade
        position += len(stretch)
    return samples
