"""Signs that a separation failed, found without references.

Right stems are unrelated to each other, each holds some of the sound, and their energies add up to
the recording's. Each symptom is one of those going wrong, overall or in one part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from bsscli.pipeline.check.crosstalk import HIGH, SHORTEST_SECONDS, Sharing

Kind = Literal["silent", "louder", "lost", "shared", "partly"]

# The limits were chosen with benchmarks/verdict.py. Energies are shares of the recording's.
NEARLY_SILENT = 1e-3  # a stem's, in the part where it is loudest
LOUDER = 1.5  # all stems'
LOST = 0.3  # what is in no stem
PART_CROSSTALK = 0.09  # in one part, where chance gives more than over the whole
MASKED_CROSSTALK = 0.2  # masks give two stems the same phase wherever both sound
COINCIDENCE = 0.022  # above it, the stems rise and fall together
SOME_CROSSTALK = 0.4  # of the limit; players who keep time coincide too, but share no phase
SWAPPED, MISPLACED = -0.25, 0.1  # the correlation of a stem's two bands, and the energy at stake
QUIET_PART = 0.1  # of the mean part's energy; what happens in a quieter one hardly matters


class Symptom(NamedTuple):
    kind: Kind
    text: str
    is_everywhere: bool = True


@dataclass(frozen=True)
class Part:
    """What is measured in a few seconds of the stems."""

    seconds: float  # where it starts
    duration: float
    sharing: Sharing
    energies: np.ndarray  # (source,)
    recorded: float  # the microphones' energy
    left_over: float  # that of what no stem holds

    @classmethod
    def of(cls, stems: np.ndarray, heard: np.ndarray, seconds: float, sample_rate: int) -> "Part":
        """From (sample, source), and (sample, microphone) where they are heard, near level 1."""
        # Stems add up to their one microphone. Twins are meant to leave the bleed behind.
        left_over = heard[:, 0] - stems.sum(axis=1) if heard.shape[1] == 1 else np.zeros(0)
        return cls(
            seconds=seconds,
            duration=len(stems) / sample_rate,
            sharing=Sharing.of(stems, sample_rate),
            energies=np.einsum("ts,ts->s", stems, stems),
            recorded=float(np.einsum("tm,tm->", heard, heard)),
            left_over=float(left_over @ left_over),
        )


def overall_crosstalk(parts: Sequence[Part]) -> float | None:
    """None if there is one stem, or too little of them to tell."""
    if len(parts[0].energies) < 2 or sum(part.duration for part in parts) < SHORTEST_SECONDS:
        return None
    return _overall(parts).crosstalk


def find_symptom(
    parts: Sequence[Part], *, is_masked: bool = False, noun: str = "stem"
) -> Symptom | None:
    """The gravest one. A single stem has none: it is meant to leave the rest behind."""
    usual = np.mean([part.recorded for part in parts])
    if len(parts[0].energies) < 2 or not usual:
        return None
    if np.max([part.energies for part in parts], axis=0).min() < NEARLY_SILENT * usual:
        return Symptom("silent", f"a {noun} is nearly silent")

    loud = [part for part in parts if part.recorded > QUIET_PART * usual]
    if louder := [part for part in loud if part.energies.sum() > LOUDER * part.recorded]:
        text = f"the {noun}s cancel each other, and are worse than the recording"
        return _located("louder", text, louder, loud)
    if lost := [part for part in loud if part.left_over > LOST * part.recorded]:
        return _located("lost", "much of the sound is in no stem", lost, loud)

    crosstalk = overall_crosstalk(parts) or 0
    high, part_high = (
        (MASKED_CROSSTALK, 2 * MASKED_CROSSTALK) if is_masked else (HIGH, PART_CROSSTALK)
    )
    if crosstalk > high:
        text = f"the {noun}s still share sound (crosstalk {crosstalk:.3f}; over {high} is high)"
        return Symptom("shared", text)
    if crosstalk > high * SOME_CROSSTALK and _overall(parts).coincidence > COINCIDENCE:
        return Symptom("shared", f"the {noun}s rise and fall together, so they still share sound")
    telling = [part for part in loud if part.duration >= SHORTEST_SECONDS]
    if sharing := [part for part in telling if part.sharing.audible_crosstalk > part_high]:
        return _located("partly", f"the {noun}s share sound", sharing, loud)
    return None


def find_swap(parts: Sequence[Part]) -> Symptom | None:
    """Of stems only: a twin is tied to its own microphone in every band."""
    swaps = [(alike, cut) for cut, alike, share in _overall(parts).swaps() if share > MISPLACED]
    alike, cut = min(swaps, default=(0, 0))
    if alike > SWAPPED or overall_crosstalk(parts) is None:
        return None
    return Symptom("shared", f"two stems seem to have each other's sound below about {cut} Hz")


def _overall(parts: Sequence[Part]) -> Sharing:
    return sum((part.sharing for part in parts[1:]), parts[0].sharing)


def _located(kind: Kind, text: str, bad: list[Part], parts: list[Part]) -> Symptom:
    if len(bad) == len(parts):
        return Symptom(kind, text)
    minutes, seconds = divmod(max(round(bad[0].seconds + bad[0].duration / 2), 0), 60)
    place = f"around {minutes}:{seconds:02}" + " and later" * (len(bad) > 1)
    return Symptom(kind, f"{place}, {text}", is_everywhere=False)
