"""The page of a comparison: its table, and every mixture's score drawn beside the means."""

from collections.abc import Sequence
from importlib.resources import files

from bsscli import __version__
from bsscli.evaluation import summary
from bsscli.evaluation.summary import Interval, Summary, Trial
from bsscli.report.markup import Html, tag

_STYLE = """
.strip { display: grid; grid-template-columns: 12rem 1fr; align-items: center; gap: 1rem; }
.strip svg { height: 2.2rem; margin: 0; }
.strip circle { fill: var(--faint); opacity: .55; }
.strip line { stroke: var(--line); }
.strip .mean { stroke: var(--accent); stroke-width: 3; }
.strip text { fill: var(--faint); font-size: 12px; text-anchor: middle; }
"""
_TICK_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)  # dB
_MOST_TICKS = 8

# An algorithm's value on each mixture, and their mean.
Strips = dict[str, tuple[dict[str, float], Interval]]


def render_comparison(trials: Sequence[Trial], preset: str) -> str:
    summaries = summary.summarise(trials)
    gains = {s.algo: summary.mixture_means(trials, s.algo, "sdr_improvement") for s in summaries}
    first = summaries[0].algo
    absolute = {s.algo: (gains[s.algo], s.scores["sdr_improvement"]) for s in summaries}
    paired = {
        s.algo: (summary.paired(gains[s.algo], gains[first]), s.differences["sdr_improvement"])
        for s in summaries
        if s.differences
    }
    style = files("bsscli.report").joinpath("page.css").read_text("utf-8") + _STYLE
    head = [
        Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">'),
        Html('<link rel="icon" href="data:,">'),
        tag("title", "Comparison · bsscli"),
        tag("style", Html(style)),
    ]
    body = [
        tag("h1", "Comparison"),
        tag("p", f"Made by bsscli {__version__} with --preset {preset}."),
        _table(summaries),
        _chart("SDR improvement", absolute),
        _chart(f"Difference from {first}", paired),
        _list("Failures", [f"{t.algo}: {t.error}" for t in trials if t.error]),
        _list("Notices", [f"{t.mixture} ({t.algo}): {n}" for t in trials for n in t.notices]),
    ]
    return "<!doctype html>\n" + tag("html", tag("head", *head), tag("body", *body), lang="en")


def _table(summaries: Sequence[Summary]) -> Html:
    (headings, *rows), legend = summary.summary_cells(summaries)
    lines = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    table = tag("table", tag("tr", *(tag("th", heading) for heading in headings)), *lines)
    return tag("section", tag("p", legend), tag("div", table), id="scores")


def _chart(title: str, strips: Strips) -> Html:
    values = [value for points, _ in strips.values() for value in points.values()]
    if not values:
        return Html()
    low, high = min(*values, 0) - 0.5, max(*values, 0) + 0.5
    step = next((s for s in _TICK_STEPS if s * _MOST_TICKS >= high - low), _TICK_STEPS[-1])
    ticks = [n * step for n in range(int(low / step), int(high / step) + 1)]

    def x(value: float) -> str:
        return f"{100 * min(max((value - low) / (high - low), 0), 1):.2f}%"

    def strip(points: dict[str, float], interval: Interval) -> Html:
        marks = [tag("line", x1=x(tick), x2=x(tick), y1="0", y2="100%") for tick in ticks]
        for name, value in points.items():
            marks.append(
                tag("circle", tag("title", f"{name}: {value:.2f}"), cx=x(value), cy="30%", r=3)
            )
        if interval.mean is not None:
            mean, margin = interval.mean, interval.margin or 0
            bar = {"x1": x(mean - margin), "x2": x(mean + margin), "y1": "70%", "y2": "70%"}
            notch = {"x1": x(mean), "x2": x(mean), "y1": "52%", "y2": "88%"}
            marks += [tag("line", **ends, class_="mean") for ends in (bar, notch)]
        return tag("svg", *marks, role="img", aria_label=f"{interval.text()} dB")

    rows = {algo: strip(*parts) for algo, parts in strips.items()}
    rows["dB"] = tag("svg", *(tag("text", f"{tick:g}", x=x(tick), y="60%") for tick in ticks))
    return tag(
        "section",
        tag("h2", title),
        tag("p", "A dot for each mixture; below them, the mean and its confidence interval."),
        tag(
            "figure",
            *(tag("div", tag("span", name), row, class_="strip") for name, row in rows.items()),
        ),
    )


def _list(title: str, lines: Sequence[str]) -> Html:
    items = tag("ul", *(tag("li", line) for line in lines))
    return tag("section", tag("h2", title), items) if lines else Html()
