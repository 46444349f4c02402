"""Whether the notice that a separation did not work follows the true SIR.

    python benchmarks/crosstalk.py FOLDER...

A folder holds NAME.wav beside NAME.refs/, which has each source as the first microphone hears it.
Each mixture is separated as given, and in one hopeless or deceptive variant. Every other mixture is
held out with its variant: the threshold is to be chosen on the rest.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cases import Case, read_case
from fast_bss_eval.numpy import bss_eval_sources
from scipy.stats import spearmanr
from variants import DECEPTIVE, HOPELESS

import bsscli
from bsscli.audio.reading import find_audio_files
from bsscli.evaluation.crosstalk import HIGH, measure_crosstalk
from bsscli.recipe.method import Method

FAILED_BELOW, WORKED_FROM = 6, 10  # dB of mean SIR; in between, either verdict is fair


class Trial(NamedTuple):
    kind: str
    is_held_out: bool
    crosstalk: float
    sir: float


def separate_once(case: Case, algo: str, kept: Path) -> tuple[np.ndarray, float]:
    """The stems, and their mean SIR by BSS Eval, each against the source that it is paired with."""
    if not kept.exists():
        count = min(case.mixture.shape[1], case.references.shape[1])
        stems = bsscli.separate(case.mixture, case.rate, algo=algo, sources=count).sources
        sirs = bss_eval_sources(case.references.T, stems.T)[1]
        np.savez(kept, stems=stems.astype(np.float32), sir=sirs.mean())
    with np.load(kept) as stored:
        return stored["stems"], float(stored["sir"])


def trials(paths: list[Path], algo: str, keep: Path) -> Iterator[Trial]:
    for index, path in enumerate(paths):
        case = read_case(path)
        pair, is_held_out = divmod(index, 2)
        kinds = DECEPTIVE if pair % 2 else HOPELESS
        vary = kinds[pair // 2 % len(kinds)]
        cases = {
            "as given": case,
            vary.__name__.replace("_", " "): vary(case, np.random.default_rng(index)),
        }
        for kind, case in cases.items():
            kept = keep / f"{path.parent.name}-{path.stem}-{kind}-{algo}.npz"
            stems, sir = separate_once(case, algo, kept)
            yield Trial(kind, bool(is_held_out), measure_crosstalk(stems, case.rate) or 0, sir)


def verdicts(chosen: list[Trial], threshold: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether the notice is given, for those that worked, that lie between, and that failed."""
    sir = np.array([trial.sir for trial in chosen])
    notice = np.array([trial.crosstalk > threshold for trial in chosen])
    worked, failed = sir >= WORKED_FROM, sir < FAILED_BELOW
    return notice[worked], notice[~worked & ~failed], notice[failed]


def best_threshold(chosen: list[Trial]) -> float:
    """The one with the fewest errors, where a false alarm counts twice."""

    def errors(threshold: float) -> int:
        worked, _, failed = verdicts(chosen, threshold)
        return 2 * worked.sum() + (~failed).sum()

    return min(np.arange(0.005, 0.2, 0.005), key=errors)


def row(title: str, chosen: list[Trial]) -> str:
    worked, between, failed = verdicts(chosen, HIGH)
    counts = [f"{cases.sum()} of {len(cases)}" for cases in (worked, ~failed, between)]
    sir = np.median([trial.sir for trial in chosen])
    crosstalk = np.median([trial.crosstalk for trial in chosen])
    return f"| {title} | {sir:.1f} | {crosstalk:.3f} | {' | '.join(counts)} |"


def print_results(done: list[Trial]) -> None:
    tuning = [trial for trial in done if not trial.is_held_out]
    held_out = [trial for trial in done if trial.is_held_out]
    print("| Mixtures | Median SIR | Median crosstalk | False alarms | Misses | Notices between |")
    print("|---|---|---|---|---|---|")
    print(row("Tuning half", tuning))
    print(row("Held-out half", held_out))
    for kind in dict.fromkeys(trial.kind for trial in done):
        print(row(f"Both, {kind}", [trial for trial in done if trial.kind == kind]))
    ranks = spearmanr([trial.crosstalk for trial in held_out], [trial.sir for trial in held_out])
    print(f"\nRank correlation with the SIR on the held-out half: {ranks.statistic:.2f}")
    print(f"Threshold in use: {HIGH}; best on the tuning half: {best_threshold(tuning):.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--algo", default=Method.algo)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep and reuse the stems")
    options = parser.parse_args()
    paths = [path for folder in options.folders for path in find_audio_files(folder)]
    if len(paths) < 2:
        parser.error("the folders must hold two mixtures or more")
    with tempfile.TemporaryDirectory() as spare:
        keep = options.keep or Path(spare)
        keep.mkdir(parents=True, exist_ok=True)
        print_results(list(trials(paths, options.algo, keep)))


if __name__ == "__main__":
    main()
