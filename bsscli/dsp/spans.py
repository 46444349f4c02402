"""Stretches of a recording, as `range`s of samples: finding, cutting and merging them."""

import math

import numpy as np


def find_runs(mask: np.ndarray, shortest: int = 1) -> list[range]:
    """Where the mask is true for at least `shortest` samples on end."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [range(*run) for run in edges[edges[:, 1] - edges[:, 0] >= shortest]]


def cut(parts: list[range], longest: int) -> list[range]:
    """Each part in as few equal stretches as possible."""
    counts = [math.ceil(len(part) / longest) for part in parts]
    return [
        part[len(part) * n // count : len(part) * (n + 1) // count]
        for part, count in zip(parts, counts, strict=True)
        for n in range(count)
    ]


def merged_spans(stretches: list[range]) -> list[range]:
    """In order, with neighbours made one."""
    merged: list[range] = []
    for stretch in sorted(stretches, key=lambda stretch: stretch.start):
        touches = merged and merged[-1].stop == stretch.start
        merged.append(range(merged.pop().start, stretch.stop) if touches else stretch)
    return merged
