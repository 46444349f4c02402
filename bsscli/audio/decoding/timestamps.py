"""Where a stream's timestamps step, as opposed to wander.

A frame's lead is its timestamp less all the sound before it, so it is constant in a perfect file.
Ordinary ones round it, stamp some frames late, or use a clock that drifts. Only a sudden change
from which the lead does not come back means that sound is missing, or is there twice.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

# All in seconds.
_ROUNDING, _WANDER = 0.002, 0.015  # the least and the most that is put down to wander
_PATIENCE = 10.0  # in which a lead may come back, as it does when a stalled recorder catches up
_LOOSE_ENDS = 0.1  # by which muxers misplace the first frame, or the last few
_LAST_FEW = 3


class Timing(NamedTuple):
    start: float  # of the first sample, on the file's clock
    steps: dict[int, float]  # by how much a frame comes later than the one before it ends
    drift: float  # what the steps leave unexplained by the end


def read_timing(leads: np.ndarray, frame_seconds: float, tick: float) -> Timing:
    """`tick` is the unit in which the container counts time."""
    tolerance = min(max(0.75 * frame_seconds, _ROUNDING), _WANDER)  # one lost frame is a hole
    reach = round(_PATIENCE / max(frame_seconds, _ROUNDING)) + _LAST_FEW
    start = level = float(leads[0])
    borders = [0]
    for frame, lead in enumerate(leads):
        if (change := abs(lead - level)) > tolerance:
            if (abs(leads[frame : frame + reach] - level) <= tolerance).any():
                continue
            if change < _LOOSE_ENDS and frame == 1:
                start = float(lead)
            elif change >= _LOOSE_ENDS or frame < len(leads) - _LAST_FEW:
                borders.append(frame)
        level = lead

    runs = np.split(leads, borders[1:])
    steps = {}
    for frame, (before, after) in zip(borders[1:], pairwise(runs), strict=True):
        step = float(np.median(after[:reach]) - np.median(before[-reach:]))
        # Lost frames are whole, which tells a hole's size better than rounded timestamps do.
        whole = round(step / frame_seconds) * frame_seconds
        steps[frame] = whole if abs(step - whole) <= tick else step
    return Timing(start, steps, float(level) - start - sum(steps.values()))
