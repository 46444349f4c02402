"""Tells from an excerpt which channels of an array are no plain microphones, and what they are."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.coherence import find_groups
from bsscli.errors import InputError, option
from bsscli.pipeline.scan.gains import Gains
from bsscli.pipeline.screen.copies import Copy, find_copies
from bsscli.pipeline.screen.mixes import (
    find_distorted,
    find_filtered,
    find_processed,
    outermost_first,
)
from bsscli.pipeline.screen.noise import find_drowned
from bsscli.pipeline.screen.roles import UNRELATED, Roles

LARGEST_MIX_WEIGHT = 1.5  # at which a recorder puts a microphone into its mix


@dataclass(frozen=True)
class ChannelExcerpt:
    """An excerpt of some of the chosen channels."""

    indices: list[int]  # among the chosen channels, for each column
    samples: np.ndarray  # (sample, column): levelled and aligned
    sample_rate: int

    def only(self, indices: Collection[int]) -> "ChannelExcerpt":
        kept = [index for index in self.indices if index in indices]
        if kept == self.indices:
            return self
        return ChannelExcerpt(kept, self.samples[:, self._columns(kept)], self.sample_rate)

    def named(self, columns: list[int]) -> list[int]:
        return [self.indices[column] for column in columns]

    def copies(self, steps: np.ndarray, order: list[int]) -> dict[int, Copy]:
        """The channels that those before them in `order` account for."""
        columns = self._columns(order)
        found = find_copies(self.samples, self.sample_rate, steps[self.indices], columns)
        return {self.indices[n]: copy.renumbered(self.indices) for n, copy in found.items()}

    def _columns(self, indices: list[int]) -> list[int]:
        return [self.indices.index(index) for index in indices]


def leave_out_derived(roles: Roles, heard: ChannelExcerpt, steps: np.ndarray, gains: Gains) -> None:
    """One kind at a time, since each may hide or fake another.

    `steps` is what each chosen channel was rounded to.
    """
    while True:
        roles.forget_copies()
        heard = heard.only(roles.used)
        # First, or a lightly clipped channel would pass for the original of its clean twin.
        distorted = heard.named(find_distorted(heard.samples))
        reasons = dict.fromkeys(
            distorted, "is a clipped or distorted copy or mix of other channels"
        )
        if not reasons:
            roles.leave_out_copies(_copies(roles, heard, steps, gains.decibels))
            rest = heard.only(roles.used)
            reasons = _unrelated(roles, rest) or _spoilt(roles, rest)
        if not reasons:
            return
        roles.leave_out(reasons)


def _copies(
    roles: Roles, heard: ChannelExcerpt, steps: np.ndarray, decibels: np.ndarray
) -> dict[int, Copy]:
    copies = heard.copies(steps, sorted(heard.indices, key=lambda n: n != roles.reference))
    twins = [index for index, copy in copies.items() if len(copy.weights) == 1]
    is_asked_for = roles.aligned.options.ref_mic == roles.aligned.channels[roles.reference]
    if len(twins) == len(copies) or is_asked_for:
        return copies
    # If one channel is the sum of two, one of those is a difference. Leave out the sum.
    rest = heard.only(set(heard.indices) - set(twins))
    mixes = heard.copies(steps, rest.named(outermost_first(rest.samples, rest.sample_rate)) + twins)
    weights = [
        weight * 10 ** ((decibels[index] - decibels[part]) / 20)
        for index, mix in mixes.items()
        for part, weight in mix.weights.items()
        if index not in twins
    ]
    return mixes if all(0 < weight < LARGEST_MIX_WEIGHT for weight in weights) else copies


def _unrelated(roles: Roles, heard: ChannelExcerpt) -> dict[int, str]:
    """The channels outside the largest group that shares sound. Refuses two equal groups."""
    largest, *others = map(heard.named, find_groups(heard.samples, heard.sample_rate))
    name, roles.are_unrelated = roles.aligned.name, len(largest) == 1
    if roles.are_unrelated and roles.aligned.take.files[1:]:
        raise InputError(
            "no two of these files share any sound: they are different takes, or separate "
            "already. --stack takes microphones that heard the same sound at the same time."
        )
    if others and len(largest) == len(others[0]) > 1:
        raise InputError(
            f"{name(*largest)} share no sound with {name(*others[0])}: are they different takes? "
            f"Separate each alone, or choose with {option('channels')}."
        )
    return {} if roles.are_unrelated else {index: UNRELATED for group in others for index in group}


def _spoilt(roles: Roles, heard: ChannelExcerpt) -> dict[int, str]:
    samples, rate = heard.samples, heard.sample_rate
    # Many writers call the fourth of any six channels the subwoofer's, so that alone is no proof.
    labels = [map(str.upper, roles.labels(index)) for index in heard.indices]
    subwoofers = [column for column, own in enumerate(labels) if "LFE" in own]
    if columns := find_drowned(samples, rate):
        reason = "is drowned in noise of its own"
    elif columns := find_filtered(samples, rate, subwoofers):
        reason = "is a band-limited mix of other channels"
    else:
        columns = find_processed(samples, rate)
        reason = "is a processed copy or mix of other channels"
    leaves_enough = len(heard.indices) - len(columns) >= 2
    return dict.fromkeys(heard.named(columns), reason) if leaves_enough else {}
