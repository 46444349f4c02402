"""From each algorithm's scores on each mixture to means, and how sure they are."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import fmean, median, stdev
from typing import Any

from scipy.special import stdtrit

CONFIDENCE = 0.95
MEASURES = {"sdr": "SDR", "sir": "SIR", "sar": "SAR", "sdr_improvement": "SDRi"}


@dataclass(frozen=True)
class Trial:
    """One algorithm on one mixture."""

    mixture: str
    algo: str
    scores: dict[str, Any] | None = None  # as `Scores.to_dict()` gives them; None if it failed
    seconds: float | None = None
    error: str | None = None
    notices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Interval:
    """A mean, and half the width of its confidence interval. Too few values leave them None."""

    mean: float | None
    margin: float | None

    @classmethod
    def of(cls, values: Collection[float]) -> "Interval":
        """By Student's t, so the values are to be independent: one for each mixture."""
        count = len(values)
        if count < 2:
            return cls(next(iter(values), None), None)
        quantile = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
        return cls(fmean(values), quantile * stdev(values) / count**0.5)

    def text(self, sign: str = "") -> str:
        if self.mean is None:
            return "n/a"
        return f"{self.mean:{sign}.2f}" + ("" if self.margin is None else f" ±{self.margin:.2f}")


@dataclass(frozen=True)
class Summary:
    """One algorithm over a corpus. The mixtures on which it failed are left out of the means."""

    algo: str
    scored: int
    failures: int
    notices: int
    seconds: float | None  # the median for a mixture, which a first run's compiling does not move
    scores: dict[str, Interval]
    differences: dict[str, Interval] | None  # from the first algorithm, mixture by mixture


def summarise(trials: Sequence[Trial]) -> list[Summary]:
    """The algorithms come in the order of their first trials."""
    algos = list(dict.fromkeys(trial.algo for trial in trials))
    means = {algo: {m: mixture_means(trials, algo, m) for m in MEASURES} for algo in algos}
    summaries = []
    for algo in algos:
        own = [trial for trial in trials if trial.algo == algo]
        times = [trial.seconds for trial in own if trial.seconds is not None]
        failures = sum(trial.scores is None for trial in own)
        differences = {
            m: Interval.of(paired(means[algo][m], means[algos[0]][m]).values()) for m in MEASURES
        }
        summaries.append(
            Summary(
                algo=algo,
                scored=len(own) - failures,
                failures=failures,
                notices=sum(len(trial.notices) for trial in own),
                seconds=median(times) if times else None,
                scores={m: Interval.of(means[algo][m].values()) for m in MEASURES},
                differences=None if algo == algos[0] else differences,
            )
        )
    return summaries


def mixture_means(trials: Sequence[Trial], algo: str, measure: str) -> dict[str, float]:
    """For each mixture that has one, the mean over its sources."""
    means = {t.mixture: t.scores["mean"][measure] for t in trials if t.algo == algo and t.scores}
    return {mixture: mean for mixture, mean in means.items() if mean is not None}


def summary_cells(summaries: Sequence[Summary]) -> tuple[list[list[str]], str]:
    """The rows of a table, the headings first, and its legend."""
    rows = [["Algorithm", *MEASURES.values(), "ΔSDR", "Time", "Failed"]]
    for summary in summaries:
        rows.append(
            [
                summary.algo,
                *(interval.text() for interval in summary.scores.values()),
                summary.differences["sdr"].text("+") if summary.differences else "",
                "n/a" if summary.seconds is None else f"{summary.seconds:.1f} s",
                str(summary.failures),
            ]
        )
    count = summaries[0].scored + summaries[0].failures
    noticed = ", ".join(f"{s.notices} for {s.algo}" for s in summaries if s.notices)
    return rows, (
        f"Means in dB over {count} mixture{'s' * (count != 1)}, with {CONFIDENCE:.0%} confidence "
        f"intervals. i: improvement. Δ: from {summaries[0].algo}, paired by mixture. "
        "Time: the median for one mixture."
        + (f" Notices: {noticed}; --json and --report give them." if noticed else "")
    )


def paired(values: dict[str, float], baseline: dict[str, float]) -> dict[str, float]:
    """The differences, for the mixtures that both have."""
    return {name: values[name] - baseline[name] for name in values if name in baseline}
