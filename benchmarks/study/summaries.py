"""Means, ranks and confidence intervals over result rows."""

import csv
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import stats

from bsscli.evaluation.summary import Interval
from study.measures import MEASURES, Row


def where(rows: list[Row], **wanted: object) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def distinct(rows: list[Row], key: str) -> list:
    return sorted({row[key] for row in rows})


def values(rows: list[Row], method: str, measure: str = "sdr_improvement") -> np.ndarray:
    """One for each mixture. A mixture is stored whole, so two methods' values pair up."""
    return np.array([row[measure] for row in rows if row["method"] == method])


def mean_with_interval(samples: np.ndarray) -> str:
    """The mean, and half the width of its 95% confidence interval by Student's t."""
    return Interval.of(samples.tolist()).text("+")


def mean_ranks(scores: np.ndarray) -> np.ndarray:
    """(cell, method) to each method's mean rank, where 1 is the highest score."""
    return stats.rankdata(-scores, axis=1).mean(axis=0)


def cell_means(rows: list[Row]) -> list[Row]:
    """A row for each method in each cell: the paper's tables and figures, whole."""
    keys = ("experiment", "sources", "condition", "t60_ms", "genders", "room", "hardship", "method")
    cells = defaultdict(list)
    for row in rows:
        cells[tuple(row[key] for key in keys)].append(row)
    return [
        dict(zip(keys, cell, strict=True))
        | {"n": len(own)}
        | {measure: round(fmean(row[measure] for row in own), 2) for measure in MEASURES}
        for cell, own in sorted(
            cells.items(),
            key=lambda item: [k or 0 for k in item[0][:4]] + [k or "" for k in item[0][4:7]],
        )
    ]


def published_sdr() -> dict[tuple[int, int], dict[str, float]]:
    """(condition, T60 in ms) -> method -> SDR improvement, from the paper's Tables I and II."""
    with Path(__file__).with_name("published_sdr.csv").open() as file:
        return {
            (int(row.pop("condition")), int(row.pop("t60_ms"))): {
                method: float(value) for method, value in row.items()
            }
            for row in csv.DictReader(file)
        }
