"""Which channels are microphones worth using, and what the user is told about the others."""

from dataclasses import dataclass, field

import numpy as np

from bsscli.errors import InputError
from bsscli.intake.copies import Copy
from bsscli.intake.limits import NEEDS_MICROPHONES, check_source_count
from bsscli.intake.survey import Survey
from bsscli.options import Options

HISS_DECIBELS = 35  # at least this far below the loudest channel


@dataclass
class Microphones:
    """The chosen channels, as far as they are known. Indices are positions in `channels`."""

    options: Options
    channels: tuple[int, ...]  # of the recording
    reference: int
    offsets: dict[int, int] = field(default_factory=dict)  # samples later than the reference
    copies: dict[int, Copy] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)  # of those left out, copies included

    @property
    def used(self) -> list[int]:
        return [index for index in range(len(self.channels)) if index not in self.faults]

    def name(self, *indices: int) -> str:
        return self.options.name_channels(self.channels[index] for index in indices)

    def leave_out_dead(self, survey: Survey) -> None:
        if survey.constant.all():
            raise InputError(f"it is silent. {NEEDS_MICROPHONES}, with sound on them.")
        self.faults |= {int(index): "is silent" for index in np.flatnonzero(survey.constant)}
        self.faults |= dict.fromkeys(_hissing(survey), "holds only faint, steady noise")
        self._check_enough()
        if self.reference in self.faults:
            stand_in = self.used[0]
            self.faults[self.reference] += (
                f" (so {self.name(stand_in)} is the reference microphone)"
            )
            self.reference = stand_in

    def leave_out_copies(self, copies: dict[int, Copy]) -> None:
        """`copies` counts among the channels in use."""
        used = self.used
        for position, found in copies.items():
            copy = Copy({used[other]: w for other, w in found.weights.items()}, found.lag)
            originals = sorted(copy.weights)
            lag = self.offsets[used[position]] + copy.lag - self.offsets[originals[0]]
            kind = "mix" if len(originals) > 1 else "delayed copy" if lag else "copy or multiple"
            self.copies[used[position]] = copy
            self.faults[used[position]] = f"is a {kind} of {self.name(*originals)}"
        self._check_enough()

    def describe_faults(self) -> list[str]:
        """One clause for each kind of fault: "channel 3 is silent"."""
        sharing: dict[str, list[int]] = {}
        for index, fault in sorted(self.faults.items()):
            sharing.setdefault(fault, []).append(index)
        return [
            f"{'each of ' * (len(indices) > 1)}{self.name(*indices)} {fault}"
            for fault, indices in sharing.items()
        ]

    def _check_enough(self) -> None:
        faults = "; ".join(self.describe_faults())
        if len(self.used) < 2:
            raise InputError(f"{faults}. {NEEDS_MICROPHONES}.")
        check_source_count(self.options, len(self.used), f" ({faults})")


def _hissing(survey: Survey) -> list[int]:
    """Inputs with nothing plugged in: faint, and unmoved while the loudest one rises and falls."""
    decibels = np.where(survey.constant, -np.inf, survey.decibels)
    loudest = decibels.argmax()
    powers = survey.powers[survey.powers[:, loudest] > 0]
    if not len(powers):
        return []
    usual, high = np.quantile(powers, [0.5, 0.99], axis=0)
    if high[loudest] < 2.5 * usual[loudest]:
        return []
    faint = decibels < decibels[loudest] - HISS_DECIBELS
    return np.flatnonzero(faint & (high < 1.5 * usual)).tolist()
