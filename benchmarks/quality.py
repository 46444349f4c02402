"""bsscli's default beside pyroomacoustics and ssspy, each at its best window for each group.

    python benchmarks/quality.py FOLDER -o build/quality

FOLDER holds GROUP-NAME.wav beside GROUP-NAME.refs/. Writes cases.csv as it goes, resumes from it,
and ends with table.md. An exception or a NaN is a failure: counted, and left out of the means.
"""

import argparse
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import numpy as np
from cases import Case, judge, mixture_sdr, read_case
from markdown_table import markdown_table
from peers import separate_with
from scipy.fft import next_fast_len
from sweep import Contender, Results, Row, by_group, sweep, values

import bsscli
from bsscli.audio.reading import find_audio_files
from bsscli.kernels.threads import available_threads, limit_threads
from bsscli.startup import tune_process


def ours(case: Case, window: int, **options: object) -> np.ndarray:
    sources = case.references.shape[1]
    return bsscli.separate(case.mixture, case.rate, sources=sources, **options).sources


def theirs(case: Case, window: int, peer: str, algo: str) -> np.ndarray:
    samples = 4 * next_fast_len(round(window / 1000 * case.rate / 4))
    return separate_with(peer, algo, case.mixture, samples, case.references.shape[1])


def scored(separate: Callable, path: Path, window: int, **options: object) -> dict[str, object]:
    case = read_case(path)
    with limit_threads(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            stems = np.asarray_chkfinite(separate(case, window, **options))
        except Exception as error:
            return {"failure": type(error).__name__}
        sdr, swapped, swapped_energy = judge(case, stems)
        gain = sdr - mixture_sdr(case)
    return {"gain": gain, "swapped": swapped, "swapped_energy": swapped_energy}


CONTENDERS = [
    Contender("bsscli (sILRMA)", partial(scored, ours)),
    Contender("bsscli --algo ilrma", partial(scored, ours, algo="ilrma")),
    *(
        Contender(f"{peer} {name}", partial(scored, theirs, peer=peer, algo=algo), 512)
        for peer in ("pyroomacoustics", "ssspy")
        for name, algo in (("ILRMA", "ilrma"), ("Gauss AuxIVA", "gauss"))
    ),
]


def table(groups: dict[str, list[Path]], results: Results) -> str:
    lines = [["", *groups, "Worst", "Swapped", "By energy", "Failed"]]
    for contender in CONTENDERS:
        best = [results.best(cases, contender.name) for cases in groups.values()]
        own = [row for rows in best for row in rows]
        if gains := values(own):
            swapped = [f"{fmean(values(own, c)):.1%}" for c in ("swapped", "swapped_energy")]
            failed = f"{len(own) - len(gains)} of {len(own)}"
            lines.append([contender.name, *map(_cell, best), f"{min(gains):.1f}", *swapped, failed])
    return markdown_table(lines)


def _cell(rows: list[Row]) -> str:
    """The mean gain, and a peer's window in ms."""
    if not (gains := values(rows)):
        return "-"
    window = int(rows[0]["window"])
    return f"{fmean(gains):.1f}" + (f" ({window})" if window else "")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=Path("build/quality"))
    parser.add_argument(
        "--only", nargs="+", default=[""], help="contenders whose name has one of these"
    )
    parser.add_argument("--every", type=int, default=1, help="seek windows on one case in so many")
    parser.add_argument("--jobs", type=int, default=available_threads())
    options = parser.parse_args()
    groups = by_group(find_audio_files(options.folder))
    if not groups:
        parser.error(f"no mixtures in {options.folder}")
    results = Results(options.output / "cases.csv")
    with ProcessPoolExecutor(options.jobs, get_context("spawn"), tune_process) as pool:
        for contender in CONTENDERS:
            if any(part in contender.name for part in options.only):
                for cases in groups.values():
                    sweep(cases, contender, results, pool, options.every)
    text = table(groups, results)
    (options.output / "table.md").write_text(text, encoding="utf-8")
    print(text, end="")


if __name__ == "__main__":
    main()
