"""What an evaluation returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any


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
        return {measure: self._mean_of(measure) for measure in self.measures}

    def to_dict(self) -> dict[str, Any]:
        """The record that `bsscli evaluate --json` prints."""
        keys = ("reference", "estimate", *self.measures)
        rows = [{key: getattr(source, key) for key in keys} for source in self.sources]
        return {"metric": self.metric, "sources": rows, "mean": self.mean}

    def _mean_of(self, measure: str) -> float | None:
        return _defined_mean(getattr(source, measure) for source in self.sources)


def corpus_record(scores: Mapping[str, Scores]) -> dict[str, Any]:
    """What `bsscli evaluate --json` prints for a corpus. Every mixture counts alike in its mean."""
    first = next(iter(scores.values()))
    records = {name: found.to_dict() for name, found in scores.items()}
    return {
        "metric": first.metric,
        "mixtures": [
            {"mixture": name, "sources": record["sources"], "mean": record["mean"]}
            for name, record in records.items()
        ],
        "mean": {m: _defined_mean(s.mean[m] for s in scores.values()) for m in first.measures},
    }


def _defined_mean(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return fmean(defined) if defined else None
