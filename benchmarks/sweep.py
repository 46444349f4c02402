"""Running a peer on every case of a group, at the window that suits it best there.

Each result is stored as soon as it is known, so a run can be stopped and resumed.
"""

import csv
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

WINDOWS = (32, 64, 128, 256, 512, 1024, 2048, 4096)  # ms
COLUMNS = ("case", "contender", "window", "gain", "swapped", "swapped_energy", "failure")

Row = dict[str, str]


class Contender(NamedTuple):
    name: str
    run: Callable[[Path, int], dict]  # a case and a window in ms, to some of the columns
    first_window: int = 0  # where the search starts; 0 if it chooses its own


class Results:
    """A CSV file with a row for each case, contender and window. A run that failed has no gain."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(",".join(COLUMNS) + "\n")

    def rows(self, cases: Sequence[Path], name: str, window: int) -> list[Row]:
        wanted = {(case.stem, name, str(window)) for case in cases}
        with self.path.open(newline="", encoding="utf-8") as file:
            rows = csv.DictReader(file)
            return [r for r in rows if (r["case"], r["contender"], r["window"]) in wanted]

    def complete(
        self, cases: Sequence[Path], contender: Contender, window: int, pool: Executor
    ) -> list[Row]:
        """The rows of these cases, after running those that have none."""
        done = {row["case"] for row in self.rows(cases, contender.name, window)}
        missing = [case for case in cases if case.stem not in done]
        scores = pool.map(contender.run, missing, [window] * len(missing))
        for case, score in zip(missing, scores, strict=True):
            row = {"case": case.stem, "contender": contender.name, "window": window, **score}
            with self.path.open("a", newline="", encoding="utf-8") as file:
                csv.DictWriter(file, COLUMNS).writerow(row)
        return self.rows(cases, contender.name, window)

    def best(self, cases: Sequence[Path], name: str) -> list[Row]:
        """The rows at the best of the windows that ran on every case, or none."""
        by_window = (self.rows(cases, name, window) for window in (0, *WINDOWS))
        return max((rows for rows in by_window if len(rows) == len(cases)), key=merit, default=[])


def sweep(
    cases: Sequence[Path], contender: Contender, results: Results, pool: Executor, every: int = 1
) -> None:
    """Halve and double the window until both do worse, on one case in `every`; then run all."""

    def merit_at(window: int) -> float:
        return merit(results.complete(cases[::every], contender, window, pool))

    window, last = contender.first_window, 0
    while window != last:
        near = [each for each in (window, window // 2, window * 2) if each in WINDOWS]
        window, last = max(near, key=merit_at), window
    results.complete(cases, contender, window, pool)


def merit(rows: list[Row]) -> float:
    """The mean gain, where a failure leaves the recording as it was."""
    return fmean(float(row["gain"] or 0) for row in rows)


def values(rows: list[Row], column: str = "gain") -> list[float]:
    return [float(row[column]) for row in rows if row[column]]


def by_group(cases: Iterable[Path]) -> dict[str, list[Path]]:
    """Cases are named GROUP-NAME."""
    groups: dict[str, list[Path]] = {}
    for case in sorted(cases):
        groups.setdefault(case.stem.split("-")[0], []).append(case)
    return groups
