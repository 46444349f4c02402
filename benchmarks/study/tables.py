"""The study's results as Markdown."""

from collections.abc import Iterable, Iterator

import numpy as np
from markdown_table import markdown_table

from study.design import SPACINGS, Settings
from study.measures import MEASURES, Row
from study.methods import BASELINE_OF, COMPARED, PAPERS_EIGHT, sweep
from study.summaries import (
    distinct,
    mean_ranks,
    mean_with_interval,
    published_sdr,
    values,
    where,
)

CONTRASTS = [
    *BASELINE_OF.items(),
    ("sILRMA", "mILRMA"),
    ("sILRMA", "dILRMA"),
    ("sIVA", "mILRMA"),
    ("sIVA", "dILRMA"),
    ("sIVA", "Gauss AuxIVA"),
    ("sILRMA", "Gauss AuxIVA"),
]
T60_BANDS_MS = ((0, 0), (50, 150), (200, 350), (400, 600), (50, 600), (0, 600))
PUBLISHED = published_sdr()
SDR = "sdr_improvement"


def markdown(rows: list[Row], settings: Settings) -> str:
    blocks = [
        "# The paper's experiments",
        f"Mixtures of up to {settings.seconds:g} s, {settings.iterations} iterations, "
        f"{settings.walls} walls, seed {settings.seed}. Figures are in dB at the first microphone, "
        "by the sources metric unless they say images. The paper's own are in brackets. n counts "
        "mixtures, and ± gives the 95% confidence interval over them. The mixture has no "
        "artifacts, so SAR is given as it is, not as an improvement. Ranks are among the paper's "
        "eight methods.",
        *_three_sources(where(rows, experiment="three")),
        *_two_sources(where(rows, experiment="two")),
        *_sweeps(where(rows, experiment="sweep")),
        *_music(where(rows, experiment="music")),
        *_histograms(where(rows, experiment="two")),
        *_anechoic(where(rows, experiment="anechoic")),
    ]
    return "\n\n".join(blocks) + "\n"


def _three_sources(rows: list[Row]) -> Iterator[str]:
    for condition in distinct(rows, "condition"):
        spacing = 100 * SPACINGS[condition]
        yield f"## Table {'I' * condition}: three sources, microphones {spacing:g} cm apart"
        for measure, title in MEASURES.items():
            yield f"### {title}"
            lines = _by_t60(where(rows, condition=condition), condition, measure)
            yield _table(["T60 (ms)", "n", *COMPARED], lines)
    if rows:
        yield "## Three sources: paired differences in SDR"
        yield _differences("T60 (ms)", _t60_bands(rows))
        yield "## Three sources: paired differences in SDR, room by room"
        t60s = distinct(rows, "t60_ms")
        yield _differences("T60 (ms)", {str(t60): where(rows, t60_ms=t60) for t60 in t60s})


def _by_t60(rows: list[Row], condition: int, measure: str) -> Iterator[list[object]]:
    t60s = np.array(distinct(rows, "t60_ms"))
    cells = [where(rows, t60_ms=t60) for t60 in t60s]
    ours = np.array([[values(cell, name, measure).mean() for name in COMPARED] for cell in cells])
    theirs = np.array([[PUBLISHED[condition, t60][name] for name in PAPERS_EIGHT] for t60 in t60s])
    if measure != SDR:
        theirs = theirs[:, :0]
    for t60, cell, our, their in zip(t60s, cells, ours, theirs, strict=True):
        yield [t60, _count(cell), *_beside(our, their)]
    for label, kept in (("Rank, T60 > 0", t60s > 0), ("Rank, all", t60s >= 0)):
        if kept.any():
            ranks = mean_ranks(ours[kept, : len(PAPERS_EIGHT)])
            yield [label, "", *_beside(ranks, mean_ranks(theirs[kept])), ""]


def _beside(ours: np.ndarray, theirs: np.ndarray) -> list[str]:
    return [
        f"{our:.2f}" + (f" ({theirs[index]:.2f})" if index < len(theirs) else "")
        for index, our in enumerate(ours)
    ]


def _two_sources(rows: list[Row]) -> Iterator[str]:
    if rows:
        groups = _t60_bands(rows)
        groups |= {group: where(rows, genders=group) for group in distinct(rows, "genders")}
        yield from _means_and_differences("Two sources", "T60 (ms) or genders", groups)


def _music(rows: list[Row]) -> Iterator[str]:
    groups = {
        f"{room}, {sources} sources": cell
        for room in distinct(rows, "room")
        for sources in distinct(rows, "sources")
        if (cell := where(rows, room=room, sources=sources))
    }
    if rows:
        yield from _means_and_differences("Music", "Room", groups | {"All": rows})


def _histograms(rows: list[Row]) -> Iterator[str]:
    if rows:
        yield "## Two sources: paired differences in the distance from the source's histogram"
        distances = [row | {SDR: row["histogram_distance"]} for row in rows]
        yield _differences("T60 (ms)", _t60_bands(distances))


def _anechoic(rows: list[Row]) -> Iterator[str]:
    if rows:
        yield "## AuxIVA on three sources with no echo, under hardships"
        groups = {name: where(rows, hardship=name) for name in distinct(rows, "hardship")}
        lines = [
            [name, len(own), *(mean_with_interval(values(own, "AuxIVA", m)) for m in MEASURES)]
            for name, own in groups.items()
        ]
        yield _table(["Hardship", "n", *MEASURES.values()], lines)


def _sweeps(rows: list[Row]) -> Iterator[str]:
    groups = {size: where(rows, sources=size) for size in distinct(rows, "sources")}
    headings = [f"{size} sources (n = {_count(group)})" for size, group in groups.items()]
    for name, baseline in BASELINE_OF.items() if rows else ():
        yield f"## Sweeps: SDR of {name} minus {baseline}"
        lines = [
            [label, *(_difference(group, label, baseline) for group in groups.values())]
            for label in sweep(name)
            if label != baseline
        ]
        yield _table(["Setting", *headings], lines)


def _t60_bands(rows: list[Row]) -> dict[str, list[Row]]:
    """Named by the T60s that they really hold."""
    bands = [[row for row in rows if low <= row["t60_ms"] <= high] for low, high in T60_BANDS_MS]
    return {_span(distinct(band, "t60_ms")): band for band in bands if band}


def _span(t60s: list[int]) -> str:
    return f"{t60s[0]} to {t60s[-1]}" if len(t60s) > 1 else str(t60s[0])


def _means_and_differences(title: str, heading: str, groups: dict[str, list[Row]]) -> Iterator[str]:
    yield f"## {title}: SDR improvement"
    lines = [
        [label, _count(rows), *(f"{values(rows, name).mean():.2f}" for name in COMPARED)]
        for label, rows in groups.items()
    ]
    yield _table([heading, "n", *COMPARED], lines)
    yield f"## {title}: paired differences in SDR"
    yield _differences(heading, groups)


def _differences(heading: str, groups: dict[str, list[Row]]) -> str:
    lines = [
        [label, _count(rows), *(_difference(rows, *pair) for pair in CONTRASTS)]
        for label, rows in groups.items()
    ]
    return _table([heading, "n", *(" - ".join(pair) for pair in CONTRASTS)], lines)


def _difference(rows: list[Row], first: str, second: str) -> str:
    """Ours, and the paper's over the same cells where it has one."""
    ours = mean_with_interval(values(rows, first) - values(rows, second))
    if rows[0]["experiment"] != "three" or not {first, second} <= PAPERS_EIGHT.keys():
        return ours
    cells = [PUBLISHED[row["condition"], row["t60_ms"]] for row in where(rows, method=first)]
    return f"{ours} ({np.mean([cell[first] - cell[second] for cell in cells]):+.2f})"


def _count(rows: list[Row]) -> int:
    return len(values(rows, "ILRMA"))


def _table(headings: list[str], lines: Iterable[list[object]]) -> str:
    return markdown_table([headings, *lines]).rstrip()
