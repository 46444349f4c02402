"""The metrics on offer, and the scores that they give. Imports nothing heavy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from bsscli.errors import OptionError


@dataclass(frozen=True)
class Metric:
    name: str
    taps: int  # length of the filters through which the references may explain an estimate
    forgiven_delay: int  # samples by which an estimate may be late at no cost to its SDR
    spatial: bool = False  # scores every channel, and counts filtering as an error


METRICS = {
    metric.name: metric
    for metric in (
        Metric("sources", taps=512, forgiven_delay=511),
        Metric("images", taps=512, forgiven_delay=0, spatial=True),
        Metric("si", taps=1, forgiven_delay=0),
    )
}


def find_metric(name: str) -> Metric:
    metric = METRICS.get(str(name).lower())
    if metric is None:
        raise OptionError(f"There is no metric {name!r}. Choose from: {', '.join(METRICS)}.")
    return metric


@dataclass(frozen=True)
class SourceScore:
    """One reference, the estimate paired with it, and its scores in dB.

    `reference` and `estimate` are indices for arrays, and names for files. A score is None where
    it is undefined or was not asked for, and otherwise lies between -100 and 100.
    """

    reference: int | str
    estimate: int | str
    sdr: float | None = None
    sir: float | None = None
    sar: float | None = None
    isr: float | None = None
    sdr_improvement: float | None = None
    sir_improvement: float | None = None


@dataclass(frozen=True)
class Scores:
    """A score for each reference, in the order of the references."""

    metric: str
    sources: tuple[SourceScore, ...]
    measures: tuple[str, ...]  # the fields of SourceScore that this evaluation asked for
    notices: tuple[str, ...] = ()

    @property
    def mean(self) -> dict[str, float | None]:
        """Each measure's mean over the sources that have it."""
        return {
            m: _defined_mean(getattr(source, m) for source in self.sources) for m in self.measures
        }

    def to_dict(self) -> dict[str, Any]:
        """The record that `bsscli evaluate --json` prints."""
        keys = ("reference", "estimate", *self.measures)
        rows = [{key: getattr(source, key) for key in keys} for source in self.sources]
        return {"metric": self.metric, "sources": rows, "mean": self.mean}


def corpus_record(scores: Mapping[str, Scores]) -> dict[str, Any]:
    """What `bsscli evaluate --json` prints for a corpus. Every mixture counts alike in its mean."""
    first = next(iter(scores.values()))
    return {
        "metric": first.metric,
        "mixtures": [
            {"mixture": name, "sources": found.to_dict()["sources"], "mean": found.mean}
            for name, found in scores.items()
        ],
        "mean": {m: _defined_mean(s.mean[m] for s in scores.values()) for m in first.measures},
    }


def _defined_mean(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return fmean(defined) if defined else None
