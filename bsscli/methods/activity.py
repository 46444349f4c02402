"""Voice activity detection for a source that has been separated: when it takes its turns."""

import numpy as np

from bsscli.dsp.spans import find_runs

FRAME_SECONDS = 0.02
# Each pair is in dB: what a turn must reach somewhere, and what lets it go on.
OVER_NOISE = (13, 9)
UNDER_USUAL = (22, 38)  # the source's own loud frames
UNDER_HEARD = (9, 22)  # its microphone's sound; less is what separation left of the others
RINGING = 0.6  # dB by which that sound counts less with each frame
NOISE_SECONDS = 10  # in which there is a moment without speech; hum and hiss have none
LONGEST_PAUSE, SHORTEST_TURN = 0.3, 0.15  # seconds
LONGEST_KNOCK, KNOCK_RISE = 0.8, 0.06  # seconds; a knock is loudest at once, and then only fades


def find_activity(own: np.ndarray, heard: np.ndarray) -> list[tuple[float, float]]:
    """From and to which second. Both are dB in each frame: the source's, and its microphone's."""
    decay = RINGING * np.arange(len(heard))
    ringing = np.maximum.accumulate(heard + decay) - decay
    noise = _noise(own)

    def stands_out(level: int) -> np.ndarray:
        return np.asarray((own > noise + OVER_NOISE[level]) & (own > ringing - UNDER_HEARD[level]))

    if not stands_out(0).any():
        return []
    usual = np.quantile(own[stands_out(0)], 0.9)
    is_sure, is_likely = (stands_out(n) & (own > usual - UNDER_USUAL[n]) for n in (0, 1))
    turns: list[range] = []
    for run in find_runs(is_likely, 1):
        if turns and (run.start - turns[-1].stop) * FRAME_SECONDS <= LONGEST_PAUSE:
            run = range(turns.pop().start, run.stop)
        turns.append(run)
    return [
        (round(turn.start * FRAME_SECONDS, 3), round(turn.stop * FRAME_SECONDS, 3))
        for turn in turns
        if len(turn) * FRAME_SECONDS >= SHORTEST_TURN
        and is_sure[turn.start : turn.stop].sum() > 2
        and not _is_knock(own[turn.start : turn.stop])
    ]


def _noise(decibels: np.ndarray) -> np.ndarray:
    """Minimum statistics, over pieces of a fifth of `NOISE_SECONDS`."""
    size = round(NOISE_SECONDS / FRAME_SECONDS / 5)
    lowest = [np.quantile(decibels[n : n + size], 0.05) for n in range(0, len(decibels), size)]
    near = [min(lowest[max(n - 2, 0) : n + 3]) for n in range(len(lowest))]
    return np.repeat(near, size)[: len(decibels)]


def _is_knock(decibels: np.ndarray) -> bool:
    peak = int(decibels.argmax())
    tail = decibels[peak:]
    return bool(
        len(decibels) * FRAME_SECONDS < LONGEST_KNOCK
        and (decibels[:peak] > tail[0] - 20).sum() * FRAME_SECONDS < KNOCK_RISE
        and (tail - np.minimum.accumulate(tail)).max() < 6
        and (tail > tail[0] - 10).sum() * FRAME_SECONDS < SHORTEST_TURN
    )
