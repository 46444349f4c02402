"""Tells from an excerpt which channels are no plain microphones in the room, and what they are."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bsscli.errors import InputError, option
from bsscli.intake.copies import Copy, find_copies
from bsscli.intake.derived import find_distorted, find_filtered, find_processed, outermost_first
from bsscli.intake.labels import Label
from bsscli.intake.microphones import STRANGER, Microphones
from bsscli.intake.noise import find_drowned
from bsscli.intake.sharing import find_groups

LARGEST_MIX_WEIGHT = 1.5  # at which a recorder puts a microphone into its mix


@dataclass(frozen=True)
class Lineup:
    """An excerpt of some of the chosen channels."""

    indices: list[int]  # among the chosen channels, for each column
    samples: np.ndarray  # (sample, column): levelled and aligned
    sample_rate: int

    def without(self, indices: Collection[int]) -> "Lineup":
        if not indices:
            return self
        kept = [index for index in self.indices if index not in indices]
        return Lineup(kept, self.samples[:, self._columns(kept)], self.sample_rate)

    def named(self, columns: list[int]) -> list[int]:
        return [self.indices[column] for column in columns]

    def copies(self, steps: np.ndarray, order: list[int]) -> dict[int, Copy]:
        """The channels that those before them in `order` account for."""
        columns = self._columns(order)
        found = find_copies(self.samples, self.sample_rate, steps[self.indices], columns)
        return {self.indices[n]: copy.renumbered(self.indices) for n, copy in found.items()}

    def _columns(self, indices: list[int]) -> list[int]:
        return [self.indices.index(index) for index in indices]


def screen(
    microphones: Microphones,
    lineup: Lineup,
    labels: dict[int, Label],
    steps: np.ndarray,
    decibels: np.ndarray,
) -> bool:
    """Leave out copies, and the first other kind of misfit that is found: it may hide or fake more.

    Returns whether all is settled. `steps` and `decibels` are each chosen channel's rounding
    step and level.
    """
    # First, or a lightly clipped channel would pass for the original of its clean twin.
    distorted = lineup.named(find_distorted(lineup.samples))
    faults = dict.fromkeys(distorted, "is a clipped or distorted copy or mix of other channels")
    if not faults:
        microphones.leave_out_copies(_copies(microphones, lineup, steps, decibels))
        lineup = lineup.without(microphones.copies)
        faults = _strangers(microphones, lineup) or _misfits(lineup, labels)
    microphones.leave_out(faults)
    return not faults and not microphones.take_back_strangers()


def _copies(
    microphones: Microphones, lineup: Lineup, steps: np.ndarray, decibels: np.ndarray
) -> dict[int, Copy]:
    copies = lineup.copies(steps, sorted(lineup.indices, key=lambda n: n != microphones.reference))
    twins = [index for index, copy in copies.items() if len(copy.weights) == 1]
    if (
        len(twins) == len(copies)
        or microphones.options.ref_mic == microphones.channels[microphones.reference]
    ):
        return copies
    # If one channel is the sum of two, one of those is a difference. Leave out the sum.
    rest = lineup.without(twins)
    mixes = lineup.copies(
        steps, rest.named(outermost_first(rest.samples, rest.sample_rate)) + twins
    )
    weights = [
        weight * 10 ** ((decibels[index] - decibels[part]) / 20)
        for index, mix in mixes.items()
        for part, weight in mix.weights.items()
        if index not in twins
    ]
    return mixes if all(0 < weight < LARGEST_MIX_WEIGHT for weight in weights) else copies


def _strangers(microphones: Microphones, lineup: Lineup) -> dict[int, str]:
    """The channels outside the largest group that shares sound. Refuses two equal groups."""
    largest, *others = map(lineup.named, find_groups(lineup.samples, lineup.sample_rate))
    if not others or microphones.are_unrelated:
        return {}
    if len(largest) == len(others[0]) > 1:
        raise InputError(
            f"{microphones.name(*largest)} share no sound with {microphones.name(*others[0])}: are "
            f"they different takes? Separate each alone, or choose with {option('channels')}."
        )
    if len(lineup.indices) == 2:
        microphones.are_unrelated = True
        return {}
    # Offsets are measured against the reference. If it is a stranger, the rest may yet be linked.
    if len(largest) == 1 or microphones.reference not in largest:
        others = [group for group in (largest, *others) if microphones.reference in group]
    return {index: STRANGER for group in others for index in group}


def _misfits(lineup: Lineup, labels: dict[int, Label]) -> dict[int, str]:
    samples, rate = lineup.samples, lineup.sample_rate
    # Many writers call the fourth of any six channels the subwoofer's, so that alone is no proof.
    subwoofers = [n for n, index in enumerate(lineup.indices) if labels[index].is_subwoofer]
    if columns := find_drowned(samples, rate):
        fault = "is drowned in noise of its own"
    elif columns := find_filtered(samples, rate, subwoofers):
        fault = "is a band-limited mix of other channels"
    else:
        columns, fault = (
            find_processed(samples, rate),
            "is a processed copy or mix of other channels",
        )
    leaves_enough = len(lineup.indices) - len(columns) >= 2
    return dict.fromkeys(lineup.named(columns), fault) if leaves_enough else {}
