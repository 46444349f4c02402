"""Where the filters changed, as data and in words."""

from collections.abc import Iterator
from typing import NamedTuple

from bsscli.errors import option
from bsscli.recipe.tracking.changes import Kind, Stretch

MOST_NAMED = 4  # changes in a notice


class Change(NamedTuple):
    kind: Kind
    start: float  # seconds
    end: float  # the same, for a jump


def list_changes(stretches: list[Stretch], edges: list[float]) -> list[Change]:
    """`edges` are the seconds at which the stretches start, and the last one ends."""
    changes: list[Change] = []
    for index, stretch in enumerate(stretches):
        start, end = (round(edge, 2) for edge in edges[index : index + 2])
        if stretch.jumps:
            changes.append(Change("jump", start, start))
        if stretch.glides:
            goes_on = index > 0 and stretches[index - 1].glides and not stretch.jumps
            changes.append(Change("glide", changes.pop().start if goes_on else start, end))
    return changes


def about_changes(changes: list[Change]) -> Iterator[str]:
    if not changes:
        return
    moments = [
        f"at {start:.1f} s" if kind == "jump" else f"from {start:.1f} to {end:.1f} s"
        for kind, start, end in changes[:MOST_NAMED]
    ]
    if more := len(changes) - len(moments):
        moments.append(f"and {more} more")
    yield (
        f"The filters follow a change of position or gain: {', '.join(moments)}. "
        f"If nothing changed, {option('motion', 'still')} separates better."
    )
