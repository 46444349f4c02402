"""What a file's track names and channel mask say about its channels."""

import re
from dataclasses import dataclass

from bsscli.audio.metadata import Metadata
from bsscli.text import visible

# What recorders and boards call their own outputs: "MixL", "Mix R", "L/R mix", "Master".
MIX_NAME = re.compile(
    r"(l[/-]?r|[lr]|left|right|stereo|mono|main)?[ _-]?"
    r"((auto|down)?[ _-]?mix(down)?|master|processed)[ _-]?([lr12]|l[/-]?r|left|right)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Label:
    """What a file says of one of its channels."""

    name: str
    is_subwoofer: bool

    @classmethod
    def of(cls, metadata: Metadata, channel: int) -> "Label":
        known = (metadata.track_names, metadata.speakers)
        name, speaker = (texts[channel] if channel < len(texts) else "" for texts in known)
        return cls(name.strip(), "LFE" in (name.strip().upper(), speaker))


def named_as_mixes(labels: dict[int, Label]) -> dict[int, str]:
    """The faults of tracks whose names give them away, if two other tracks remain."""
    faults = {
        index: f'is a mix, by its name "{visible(label.name)}"'
        for index, label in labels.items()
        if MIX_NAME.fullmatch(label.name)
    }
    return faults if len(labels) - len(faults) >= 2 else {}
