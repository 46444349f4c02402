"""bsscli's default beside pyroomacoustics and ssspy at their best settings.

    python benchmarks/quality.py FOLDER -o build/quality

FOLDER holds GROUP-NAME.wav beside GROUP-NAME.refs/. Writes cases.csv as it goes, resumes from it,
and ends with table.md. An exception or a NaN is a failure: counted, and left out of the means.
"""

import argparse
import csv
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from cases import Case, judge, mixture_sdr, read_case
from markdown_table import markdown_table
from peers import separate_with
from scipy.fft import next_fast_len

import bsscli
from bsscli.audio.reading import find_audio_files
from bsscli.kernels.threads import available_threads, limit_threads

COLUMNS = ("case", "contender", "sdr_improvement", "swapped", "failure")


def ours(case: Case, algo: str) -> np.ndarray:
    sources = case.references.shape[1]
    return bsscli.separate(case.mixture, case.rate, algo=algo, sources=sources).sources


def theirs(case: Case, peer: str, algo: str, seconds: float) -> np.ndarray:
    window = 4 * next_fast_len(round(seconds * case.rate / 4))
    return separate_with(peer, algo, case.mixture, window, case.references.shape[1])


CONTENDERS: dict[str, Callable[[Case], np.ndarray]] = {
    "bsscli (sILRMA)": partial(ours, algo="silrma"),
    "bsscli --algo ilrma": partial(ours, algo="ilrma"),
    **{
        f"{peer} {name}, {1000 * seconds:.0f} ms": partial(
            theirs, peer=peer, algo=algo, seconds=seconds
        )
        for peer, name, algo, seconds in [
            ("pyroomacoustics", "ILRMA", "ilrma", 0.256),
            ("pyroomacoustics", "Gauss AuxIVA", "gauss", 0.256),
            ("ssspy", "ILRMA", "ilrma", 0.512),
            ("ssspy", "Gauss AuxIVA", "gauss", 0.512),
        ]
    },
}


def run_case(path: Path, names: list[str]) -> list[dict[str, object]]:
    case, rows = read_case(path), []
    with limit_threads(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before = mixture_sdr(case)
        for name in names:
            row: dict[str, object] = {"case": path.stem, "contender": name}
            try:
                stems = np.asarray_chkfinite(CONTENDERS[name](case))
            except Exception as error:
                row["failure"] = type(error).__name__
            else:
                sdr, row["swapped"] = judge(case, stems)
                row["sdr_improvement"] = sdr - before
            rows.append(row)
    return rows


def read_rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def run_missing(paths: list[Path], names: list[str], results: Path, jobs: int) -> None:
    if not results.exists():
        results.write_text(",".join(COLUMNS) + "\n")
    done = {(row["case"], row["contender"]) for row in read_rows(results)}
    missing = {path: [name for name in names if (path.stem, name) not in done] for path in paths}
    missing = {path: left for path, left in missing.items() if left}
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        for count, rows in enumerate(pool.map(run_case, missing, missing.values()), 1):
            with results.open("a", newline="", encoding="utf-8") as file:
                csv.DictWriter(file, COLUMNS).writerows(rows)
            print(f"[{count}/{len(missing)}] {rows[0]['case']}", file=sys.stderr)


def table(rows: list[dict[str, str]]) -> str:
    groups = list(dict.fromkeys(_group(row) for row in rows))
    lines = [["", *groups, "Worst", "Swapped", "Failed"]]
    for name in dict.fromkeys(row["contender"] for row in rows):
        own = [row for row in rows if row["contender"] == name]
        worked = [row for row in own if not row["failure"]]
        by_group = [[row for row in worked if _group(row) == group] for group in groups]
        lines.append(
            [
                name,
                *(_summary(chosen, "sdr_improvement", np.mean, ".1f") for chosen in by_group),
                _summary(worked, "sdr_improvement", np.min, ".1f"),
                _summary(worked, "swapped", np.mean, ".1%"),
                f"{len(own) - len(worked)} of {len(own)}",
            ]
        )
    return markdown_table(lines)


def _group(row: dict[str, str]) -> str:
    return row["case"].split("-")[0]


def _summary(rows: list[dict[str, str]], column: str, reduce: Callable, style: str) -> str:
    return format(reduce([float(row[column]) for row in rows]), style) if rows else "-"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("build/quality"))
    parser.add_argument(
        "--only", nargs="+", default=[""], help="contenders whose name has one of these"
    )
    parser.add_argument("--jobs", type=int, default=available_threads())
    options = parser.parse_args()
    paths = find_audio_files(options.folder)
    if not paths:
        parser.error(f"no mixtures in {options.folder}")
    names = [name for name in CONTENDERS if any(part in name for part in options.only)]
    options.output.mkdir(parents=True, exist_ok=True)
    results = options.output / "cases.csv"
    run_missing(paths, names, results, options.jobs)
    stems = {path.stem for path in paths}
    text = table([row for row in read_rows(results) if row["case"] in stems])
    (options.output / "table.md").write_text(text, encoding="utf-8")
    print(text, end="")


if __name__ == "__main__":
    main()
