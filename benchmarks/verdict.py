"""Whether the notice that a separation did not work follows the true gain in SDR.

    python benchmarks/verdict.py FOLDER [--field build/field/cases.csv]

FOLDER holds NAME.wav beside NAME.refs/, which has each source as the first microphone hears it.
Each mixture is separated as given, and every other one also in a hopeless or deceptive variant.
`--field` adds the verdicts that `field_table.py` recorded.
"""

import argparse
import csv
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cases import Case, read_case
from fast_bss_eval.numpy import sdr_loss
from markdown_table import markdown_table
from scipy.optimize import linear_sum_assignment
from variants import DECEPTIVE, HOPELESS

import bsscli
from bsscli.audio.reading import find_audio_files
from bsscli.kernels.threads import available_threads, limit_threads

FAILED_BELOW, WORKED_ABOVE = 3, 10  # dB of gain; in between, either verdict is fair
VARIANTS = (*HOPELESS, *DECEPTIVE)


class Trial(NamedTuple):
    kind: str
    name: str
    gain: float
    failure: str | None


def mean_gain(case: Case, stems: np.ndarray) -> float:
    """Over all sources. With too few stems, each is scored by the stem that suits it best."""
    estimates = np.vstack([stems.T, case.mixture[:, 0]])
    estimates += 1e-7 * np.random.default_rng(0).standard_normal(estimates.shape)
    table = -sdr_loss(estimates, case.references.T, pairwise=True)  # (source, estimate)
    after, before = table[:, :-1], table[:, -1]
    if len(after) > stems.shape[1]:
        return float(after.max(axis=1).mean() - before.mean())
    return float(after[linear_sum_assignment(after, maximize=True)].mean() - before.mean())


def try_case(kind: str, name: str, case: Case) -> Trial:
    count = min(case.mixture.shape[1], case.references.shape[1])
    with limit_threads(1):
        try:
            result = bsscli.separate(case.mixture, case.rate, sources=count)
        except bsscli.InputError:
            return Trial(kind, name, 0, "refused")
        return Trial(kind, name, mean_gain(case, result.sources), result.failure)


def trials_of(index: int, path: Path, seed: int) -> list[Trial]:
    case = read_case(path)
    trials = [try_case("as given", path.stem, case)]
    if index % 2:
        vary = VARIANTS[index // 2 % len(VARIANTS)]
        varied = vary(case, np.random.default_rng([seed, index]))
        trials.append(try_case(vary.__name__.replace("_", " "), path.stem, varied))
    return trials


def field_trials(results: Path) -> Iterator[Trial]:
    with results.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if row["contender"] == "bsscli":
                yield Trial("field", row["case"], float(row["gain"]), row["failure"] or None)


def row(title: str, trials: list[Trial]) -> list[str]:
    gains = np.array([trial.gain for trial in trials])
    flagged = np.array([trial.failure is not None for trial in trials])
    failed, worked = gains < FAILED_BELOW, gains > WORKED_ABOVE
    groups = (failed, ~failed & ~worked, worked)
    return [title, *(f"{flagged[group].sum()} of {group.sum()}" for group in groups)]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--field", type=Path, help="cases.csv of field_table.py")
    parser.add_argument("--seed", type=int, default=0, help="of the variants")
    parser.add_argument("--each", action="store_true", help="print every trial")
    parser.add_argument("--jobs", type=int, default=available_threads())
    options = parser.parse_args()
    paths = find_audio_files(options.folder)
    if not paths:
        parser.error(f"no mixtures in {options.folder}")
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        found = pool.map(partial(trials_of, seed=options.seed), range(len(paths)), paths)
        trials = [trial for some in found for trial in some]
    trials += field_trials(options.field) if options.field else []
    if options.each:
        print(markdown_table([Trial._fields, *(t._replace(gain=round(t.gain, 1)) for t in trials)]))
    kinds = dict.fromkeys(trial.kind for trial in trials)
    gains = [f"Under {FAILED_BELOW} dB", "Between", f"Over {WORKED_ABOVE} dB"]
    rows = [row(kind, [trial for trial in trials if trial.kind == kind]) for kind in kinds]
    print(markdown_table([["Flagged", *gains], row("All", trials), *rows]), end="")


if __name__ == "__main__":
    main()
