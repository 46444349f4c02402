"""Who sounds when, as NIST's RTTM and as Audacity's labels."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bsscli.pipeline.turns import Lane, in_order
from bsscli.text import visible

LABEL_FILES = ["labels.rttm", "labels.txt"]


def write_labels(folder: Path, recording: str, lanes: Sequence[Lane]) -> list[str]:
    """Returns the files' names."""
    taken: list[str] = []
    for lane in lanes:
        name = _one_field(lane.speaker)
        while name in taken:
            name += "_"
        taken.append(name)
    renamed = [replace(lane, speaker=name) for lane, name in zip(lanes, taken, strict=True)]
    rttm = [
        f"SPEAKER {_one_field(recording)} 1 {turn.start:.3f} {turn.end - turn.start:.3f} "
        f"<NA> <NA> {turn.speaker} <NA> <NA>\n"
        for turn in in_order(renamed)
    ]
    audacity = [f"{t.start:.6f}\t{t.end:.6f}\t{visible(t.speaker)}\n" for t in in_order(lanes)]
    for name, lines in zip(LABEL_FILES, (rttm, audacity), strict=True):
        (folder / name).write_bytes("".join(lines).encode("utf-8", "backslashreplace"))
    return list(LABEL_FILES)


def _one_field(name: str) -> str:
    """RTTM has no quoting, and its readers take a quotation mark for the start of one."""
    return visible(re.sub(r'[\s"]', "_", name))
