"""Stretches of a recording, as `range`s of samples: finding, cutting and merging them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable

import numpy as np


def find_runs(mask: np.ndarray, shortest: int = 1) -> list[range]:
    """Where the mask is true for at least `shortest` samples on end."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [range(*run) for run in edges[edges[:, 1] - edges[:, 0] >= shortest]]


def is_digital_silence(signal: np.ndarray, shortest: int = 16) -> np.ndarray:
    """For each sample, whether it is one of so many zeros on end as chance does not give."""
    return mask_of(find_runs(signal == 0, shortest), range(len(signal)))


def mask_of(spans: list[range], part: range) -> np.ndarray:
    """For each sample of `part`, whether it lies in one of the spans, which are in order."""
    mask = np.zeros(len(part), bool)
    for span in spans_within(spans, part):
        mask[max(span.start - part.start, 0) : span.stop - part.start] = True
    return mask


def widened(span: range, margin: int, length: int) -> range:
    """By a margin at each end, as far as a recording of this length goes."""
    return range(max(span.start - margin, 0), min(span.stop + margin, length))


def cut(parts: list[range], longest: int) -> list[range]:
    """Each part in as few equal stretches as possible."""
    counts = [math.ceil(len(part) / longest) for part in parts]
    return [
        part[len(part) * n // count : len(part) * (n + 1) // count]
        for part, count in zip(parts, counts, strict=True)
        for n in range(count)
    ]


def spread(spans: list[range], count: int, score: Callable[[range], float]) -> list[range]:
    """Up to `count` of the spans from all over the list: the best of each part."""
    if len(spans) <= count:
        return spans
    parts = np.array_split(np.arange(len(spans)), count)
    return [max((spans[n] for n in part), key=score) for part in parts]


def merged_spans(stretches: list[range]) -> list[range]:
    """In order, with those that touch or overlap made one."""
    merged: list[range] = []
    for stretch in sorted(stretches, key=lambda stretch: stretch.start):
        if merged and merged[-1].stop >= stretch.start:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, stretch.stop))
        else:
            merged.append(stretch)
    return merged


def spans_without(spans: list[range], holes: list[range]) -> list[range]:
    """What the holes leave of the spans. Both lists are in order and free of overlaps."""
    left = []
    for span in spans:
        start = span.start
        for hole in spans_within(holes, span):
            left.append(range(start, hole.start))
            start = hole.stop
        left.append(range(start, span.stop))
    return [span for span in left if span]


def spans_within(spans: list[range], part: range) -> list[range]:
    """Those that reach into `part`. They are in order and free of overlaps."""
    first = bisect_right(spans, part.start, key=lambda span: span.stop)
    return spans[first : bisect_left(spans, part.stop, key=lambda span: span.start)]
