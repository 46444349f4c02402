"""Which channels are microphones worth using, and why the others are left out."""

import re
from dataclasses import dataclass, field

import numpy as np

from bsscli.errors import InputError
from bsscli.pipeline.align import Aligned
from bsscli.pipeline.align.limits import NEEDS_MICROPHONES, check_source_count
from bsscli.pipeline.scan.levels import Levels
from bsscli.pipeline.screen.copies import Copy
from bsscli.pipeline.screen.noise import find_unplugged
from bsscli.text import visible

SILENT, UNRELATED, PLAYBACK = "is silent", "shares no sound with the others", "is playback"
# What recorders and boards call their own outputs: "MixL", "Mix R", "L/R mix", "Master".
MIX_NAME = re.compile(
    r"(l[/-]?r|[lr]|left|right|stereo|mono|main)?[ _-]?"
    r"((auto|down)?[ _-]?mix(down)?|master|processed)[ _-]?([lr12]|l[/-]?r|left|right)?",
    re.IGNORECASE,
)


@dataclass
class Roles:
    """What is known so far of the chosen channels, by their indices."""

    aligned: Aligned
    left_out: dict[int, str] = field(default_factory=dict)  # and why; copies are among them
    copies: dict[int, Copy] = field(default_factory=dict)
    are_unrelated: bool = False  # no two share any sound

    @property
    def used(self) -> list[int]:
        return [index for index in range(len(self.aligned.channels)) if index not in self.left_out]

    @property
    def playback(self) -> list[int]:
        return sorted(index for index, why in self.left_out.items() if why == PLAYBACK)

    @property
    def first_choice(self) -> int:
        """The reference microphone, unless it is left out."""
        asked = self.aligned.options.ref_mic
        return 0 if asked is None else self.aligned.channels.index(asked)

    @property
    def reference(self) -> int:
        return next(index for index in (self.first_choice, *self.used) if index in self.used)

    def offset(self, index: int) -> int:
        """The samples by which a channel is later than the reference."""
        return self.aligned.delays[self.reference] - self.aligned.delays[index]

    def labels(self, index: int) -> tuple[str, str]:
        """What the file calls a channel, and the speaker that its channel mask gives it."""
        metadata, channel = self.aligned.take.metadata, self.aligned.channels[index]
        name, speaker = (
            texts[channel].strip() if channel < len(texts) else ""
            for texts in (metadata.track_names, metadata.speakers)
        )
        return name, speaker

    def leave_out(self, reasons: dict[int, str]) -> None:
        """Refuses a separation if too few channels remain. Twins are written whatever remains."""
        self.left_out |= reasons
        if not self.aligned.options.debleed:
            described = "; ".join(self.describe())
            if len(self.used) < 2:
                raise InputError(f"{described}. {NEEDS_MICROPHONES}.")
            check_source_count(self.aligned.options, len(self.used), f" ({described})")

    def leave_out_dead(self, levels: Levels) -> None:
        if levels.gains.constant.all() and not self.aligned.options.debleed:
            raise InputError(f"it is silent. {NEEDS_MICROPHONES}, with sound on them.")
        silent = dict.fromkeys(np.flatnonzero(levels.gains.constant).tolist(), SILENT)
        unplugged = dict.fromkeys(find_unplugged(levels), "holds only faint, steady noise")
        self.leave_out(unplugged | silent)

    def leave_out_given_playback(self) -> None:
        given = self.aligned.options.playback or ()
        self.leave_out({n: PLAYBACK for n in self.used if self.aligned.channels[n] in given})

    def leave_out_named_mixes(self) -> None:
        """The tracks whose names give them away, if two others remain."""
        reasons = {
            index: f'is a mix, by its name "{visible(name)}"'
            for index in self.used
            if MIX_NAME.fullmatch(name := self.labels(index)[0])
        }
        if len(self.used) - len(reasons) >= 2:
            self.leave_out(reasons)

    def leave_out_copies(self, copies: dict[int, Copy]) -> None:
        reasons = {}
        for index, copy in copies.items():
            originals = sorted(copy.weights)
            lag = self.offset(index) + copy.lag - self.offset(originals[0])
            kind = "mix" if len(originals) > 1 else "delayed copy" if lag else "copy or multiple"
            reasons[index] = f"is a {kind} of {self.aligned.name(*originals)}"
        self.copies = copies
        self.leave_out(reasons)

    def forget_copies(self) -> None:
        """For when what they are copies of may have been left out since."""
        self.left_out = {n: why for n, why in self.left_out.items() if n not in self.copies}
        self.copies = {}

    def describe(self) -> list[str]:
        """One clause for each reason: "channel 3 is silent"."""
        sharing: dict[str, list[int]] = {}
        for index, reason in sorted(self.left_out.items()):
            sharing.setdefault(reason, []).append(index)
        name, clauses = self.aligned.name, []
        for reason, indices in sharing.items():
            clauses.append(f"{'each of ' * (len(indices) > 1)}{name(*indices)} {reason}")
            if self.first_choice in indices and len(self.used) > 1:
                clauses[-1] += f" (so {name(self.reference)} is the reference microphone)"
        return clauses
