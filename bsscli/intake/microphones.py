"""Which channels are microphones worth using, and what the user is told about the others."""

from dataclasses import dataclass, field

import numpy as np

from bsscli.errors import InputError
from bsscli.intake.copies import Copy
from bsscli.intake.limits import NEEDS_MICROPHONES, check_source_count
from bsscli.intake.noise import find_unplugged
from bsscli.intake.survey import Survey
from bsscli.options import Options

STRANGER = "shares no sound with the others"


@dataclass
class Microphones:
    """The chosen channels, as far as they are known. Indices are positions in `channels`."""

    options: Options
    channels: tuple[int, ...]  # of the recording
    offsets: dict[int, int] = field(default_factory=dict)  # samples later than the reference
    copies: dict[int, Copy] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)  # of those left out, copies included
    are_unrelated: bool = False  # no two share any sound

    @property
    def used(self) -> list[int]:
        return [index for index in range(len(self.channels)) if index not in self.faults]

    @property
    def first_choice(self) -> int:
        """The reference microphone, unless it is left out."""
        return 0 if self.options.ref_mic is None else self.channels.index(self.options.ref_mic)

    @property
    def reference(self) -> int:
        return self.used[0] if self.first_choice in self.faults else self.first_choice

    def name(self, *indices: int) -> str:
        return self.options.name_channels(self.channels[index] for index in indices)

    def leave_out_dead(self, survey: Survey) -> None:
        if survey.constant.all():
            raise InputError(f"it is silent. {NEEDS_MICROPHONES}, with sound on them.")
        silent = dict.fromkeys(np.flatnonzero(survey.constant).tolist(), "is silent")
        self.leave_out(
            silent | dict.fromkeys(find_unplugged(survey), "holds only faint, steady noise")
        )

    def leave_out(self, faults: dict[int, str]) -> None:
        """Refuses the recording if too few channels remain."""
        self.faults |= faults
        described = "; ".join(self.describe_faults())
        if len(self.used) < 2:
            raise InputError(f"{described}. {NEEDS_MICROPHONES}.")
        check_source_count(self.options, len(self.used), f" ({described})")

    def leave_out_copies(self, copies: dict[int, Copy]) -> None:
        faults = {}
        for index, copy in copies.items():
            originals = sorted(copy.weights)
            lag = self.offsets[index] + copy.lag - self.offsets[originals[0]]
            kind = "mix" if len(originals) > 1 else "delayed copy" if lag else "copy or multiple"
            faults[index] = f"is a {kind} of {self.name(*originals)}"
        self.copies |= copies
        self.leave_out(faults)
        origin = self.offsets[self.reference]  # which may be another one now
        self.offsets = {index: offset - origin for index, offset in self.offsets.items()}

    def take_back_strangers(self) -> bool:
        """Where no two channels share sound, none is the odd one out. Returns whether any was."""
        strangers = [
            n for n, fault in self.faults.items() if fault == STRANGER and self.are_unrelated
        ]
        for index in strangers:
            del self.faults[index]
        return bool(strangers)

    def forget_copies(self) -> None:
        """For when what they are copies of may have been left out since."""
        for index in self.copies:
            del self.faults[index]
        self.copies = {}

    def describe_faults(self) -> list[str]:
        """One clause for each kind of fault: "channel 3 is silent"."""
        sharing: dict[str, list[int]] = {}
        for index, fault in sorted(self.faults.items()):
            sharing.setdefault(fault, []).append(index)
        clauses = []
        for fault, indices in sharing.items():
            clauses.append(f"{'each of ' * (len(indices) > 1)}{self.name(*indices)} {fault}")
            if self.first_choice in indices and len(self.used) > 1:
                clauses[-1] += f" (so {self.name(self.reference)} is the reference microphone)"
        return clauses
