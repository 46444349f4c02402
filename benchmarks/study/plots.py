"""Curves and box plots of the scores."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from study.design import SPACINGS
from study.measures import MEASURES, Row
from study.methods import BASELINE_OF, COMPARED, sweep
from study.summaries import distinct, values, where

TALKERS = {"f": "female", "m": "male", "x": "talker"}
# A Sinkhorn method and its baseline share a colour.
STYLES = {
    "AuxIVA": {"color": "tab:blue", "linestyle": "--"},
    "sIVA": {"color": "tab:blue", "marker": "o", "markersize": 3},
    "Level sIVA": {"color": "tab:blue", "linestyle": ":"},
    "ILRMA": {"color": "tab:red", "linestyle": "--"},
    "sILRMA": {"color": "tab:red", "marker": "o", "markersize": 3},
    "Gauss AuxIVA": {"color": "black", "linestyle": ":"},
    "GGD-ILRMA": {"color": "tab:green", "linewidth": 0.8},
    "tILRMA": {"color": "tab:orange", "linewidth": 0.8},
    "mILRMA": {"color": "tab:purple", "linewidth": 0.8},
    "dILRMA": {"color": "tab:cyan", "linewidth": 0.8},
}


def score_figures(rows: list[Row]) -> Iterator[tuple[str, Figure]]:
    if three := where(rows, experiment="three"):
        yield "three_sources", _curves([(three, measure, "Three sources") for measure in MEASURES])
    if two := where(rows, experiment="two"):
        for measure in MEASURES:
            panels = [
                (where(two, genders=group), measure, " + ".join(map(TALKERS.get, group)))
                for group in distinct(two, "genders")
            ]
            yield f"two_sources_{measure}", _curves(panels)
    if swept := where(rows, experiment="sweep"):
        yield "sweeps", _sweeps(swept)
    if music := where(rows, experiment="music"):
        yield "music", _music(music)


def grid(rows: int, columns: int, **sharing: object) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(5 * columns, 3 * rows + 0.5), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def _curves(panels: list[tuple[list[Row], str, str]]) -> Figure:
    """A line of the grid for each (rows, measure, title), and a column for each condition."""
    figure, axes = grid(len(panels), len(SPACINGS), sharex=True, sharey="row")
    for line, (rows, measure, title) in zip(axes, panels, strict=True):
        for ax, (condition, spacing) in zip(line, SPACINGS.items(), strict=True):
            t60s = distinct(where(rows, condition=condition), "t60_ms")
            cells = [where(rows, condition=condition, t60_ms=t60) for t60 in t60s]
            for name, style in STYLES.items():
                means = [values(cell, name, measure).mean() for cell in cells]
                ax.plot(t60s, means, label=name, **style)
            ax.set(title=f"{title}, {100 * spacing:g} cm", xlabel="T60 (ms)")
            ax.set_ylabel(f"{MEASURES[measure]} (dB)")
            ax.grid(alpha=0.3)
            ax.label_outer()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _sweeps(rows: list[Row]) -> Figure:
    sizes = distinct(rows, "sources")
    figure, axes = grid(len(sizes), len(BASELINE_OF), sharey="row")
    for ax, (size, name) in zip(axes.flat, product(sizes, BASELINE_OF), strict=True):
        cell = where(rows, sources=size)
        boxes = {label.removeprefix(f"{name} "): values(cell, label) for label in sweep(name)}
        _boxes(ax, boxes, f"{name}, {size} sources")
    return figure


def _music(rows: list[Row]) -> Figure:
    sizes, rooms = distinct(rows, "sources"), distinct(rows, "room")
    figure, axes = grid(len(sizes), len(rooms), sharey="row")
    for ax, (size, room) in zip(axes.flat, product(sizes, rooms), strict=True):
        cell = where(rows, sources=size, room=room)
        _boxes(ax, {name: values(cell, name) for name in COMPARED}, f"{room}, {size} sources")
    return figure


def _boxes(ax: Axes, boxes: dict[str, np.ndarray], title: str) -> None:
    ax.boxplot(list(boxes.values()))
    ax.set_xticklabels(list(boxes), rotation=60, ha="right", rotation_mode="anchor")
    ax.set_title(f"{title} (n = {len(next(iter(boxes.values())))})", parse_math=False)
    ax.set_ylabel("SDR improvement (dB)")
    ax.grid(axis="y", alpha=0.3)
