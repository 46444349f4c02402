"""Each stage's cost by iteration, on axes of its own, for costs compare only within a stage."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bsscli.report.markup import Html, tag

_MOST_POINTS = 200


def convergence_section(stages: Sequence[Mapping[str, Any]], sample_rate: int) -> Html:
    if not stages:
        return Html()
    legend = (
        "The cost by iteration. Each stage has its own model and window, so costs compare only "
        "within a stage."
    )
    figures = (_figure(number, stage, sample_rate) for number, stage in enumerate(stages, 1))
    heading = tag("h2", "Convergence")
    return tag("section", heading, tag("p", legend), tag("div", *figures, id="stages"))


def _figure(number: int, stage: Mapping[str, Any], sample_rate: int) -> Html:
    costs = np.array([cost for cost in stage["costs"] if cost is not None])
    count = stage["iterations"]
    window = f"{1000 * stage['window'] / sample_rate:.0f} ms"
    return tag(
        "figure",
        tag("h3", f"{number}. {stage['name']}"),
        tag("p", f"{stage['algo']}, {window}, {count} iteration{'s' * (count != 1)}"),
        *([_curve(costs), tag("p", f"{costs[0]:.5g} → {costs[-1]:.5g}")] if costs.size else []),
    )


def _curve(costs: np.ndarray) -> Html:
    """In a unit square, from the highest cost at the top to the lowest at the bottom."""
    times = np.linspace(0, 1, np.clip(len(costs), 2, _MOST_POINTS))
    shown = np.interp(times, np.linspace(0, 1, len(costs)), costs)
    depths = (shown.max() - shown) / (np.ptp(shown) or 1)
    points = " ".join(f"{x:.3f},{y:.3f}" for x, y in zip(times, depths, strict=True))
    return tag(
        "svg",
        tag("polyline", points=points),
        viewBox="0 0 1 1",
        preserveAspectRatio="none",
        role="img",
        aria_label="Cost by iteration",
    )
