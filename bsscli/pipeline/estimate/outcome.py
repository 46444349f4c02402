"""What the estimate gives, whichever model made it."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from bsscli.dsp.piecewise import Piecewise
from bsscli.dsp.processors import Place
from bsscli.dsp.spool import Spool
from bsscli.methods.post_filter import Tally
from bsscli.pipeline.screen import Screened
from bsscli.pipeline.screen.validity import Faults
from bsscli.pipeline.segment.change_points import Stretch
from bsscli.recipe.stages import StageReport
from bsscli.recording import Recording


class Change(NamedTuple):
    kind: Literal["jump", "glide"]
    start: float  # seconds
    end: float  # the same, for a jump


@dataclass(frozen=True)
class Removal:
    """What is to go from some channels, at their usual power of 1."""

    samples: Spool
    indices: list[int]  # of the channel that each is to go from
    tallies: list[Tally]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    mixture: Recording  # what the separator is to be applied to
    faults: list[Faults]  # of each channel, as far as the estimate bears them out
    separator: Piecewise
    places: list[Place]  # where each source is to be heard
    stages: tuple[StageReport, ...]  # of the first fit, or the longest stretch's
    changes: list[Change]
    notices: list[str] = field(default_factory=list)
    echo: Removal | None = None  # `mixture` is without it
    cleaned: list[int] = field(default_factory=list)  # the channels that have bleed to lose
    with_locked_notes: list[int] = field(default_factory=list)  # those that keep it at some pitches
    has_moving_gains: bool = False


def list_changes(stretches: list[Stretch], screened: Screened) -> list[Change]:
    changes: list[Change] = []
    for index, stretch in enumerate(stretches):
        if stretch.jumps or stretch.glides:
            start, end = (
                round(screened.seconds(n), 2) for n in (stretch.span.start, stretch.span.stop)
            )
        if stretch.jumps:
            changes.append(Change("jump", start, start))
        if stretch.glides:
            goes_on = index > 0 and stretches[index - 1].glides and not stretch.jumps
            changes.append(Change("glide", changes.pop().start if goes_on else start, end))
    return changes
