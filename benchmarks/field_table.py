"""bsscli beside its peers on recordings as people make them: turns, bleed, movement, noise, echo.

    python benchmarks/field_table.py build TAKES --speech FOLDER [--music FOLDER] [--seed N]
    python benchmarks/field_table.py run TAKES -o build/field

`build` needs four or more dry talkers, a file each. `run` writes cases.csv as it goes, resumes from
it, and prints each group's mean gain in dB. A peer is shown at the window that was best for that
group. Where it failed on some takes or was not run on them, the table says so.
"""

import argparse
import csv
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import numpy as np
from field import scenes
from field.contenders import peers_for, run_bsscli
from field.takes import Take, write_take
from markdown_table import markdown_table

from bsscli.kernels.threads import available_threads, limit_threads

OURS = "bsscli"
COLUMNS = ("case", "contender", "gain", "verdict")
FEWEST_TALKERS = 4

Row = dict[str, object]
Gains = dict[str, float]  # by take


def build(folder: Path, stock: scenes.Stock, seed: int, only: list[str]) -> None:
    for make, counts in scenes.CASES.items():
        if not getattr(stock, scenes.NEEDS.get(make, "talkers")):
            continue
        for number, count in enumerate(counts, 1):
            name = f"{make.__name__}-{number}"
            if name.startswith(tuple(only)):
                rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
                write_take(folder / name, make(rng, stock, count))


def run_take(take: Take, done: set[tuple[str, str]], *, ours: bool, peers: bool) -> list[Row]:
    def missing(contender: str) -> bool:
        return (take.folder.name, contender) not in done

    rows: list[Row] = []
    if ours and missing(OURS):
        stems, record = run_bsscli(take)
        rows.append({"contender": OURS, "gain": take.gain(stems), "verdict": record["failure"]})
    for name, run_peer in peers_for(take).items() if peers else ():
        if missing(name):
            rows.append({"contender": name, "gain": _gain_or_nan(take, run_peer)})
    return [{"case": take.folder.name, **row} for row in rows]


def _gain_or_nan(take: Take, run_peer: Callable[[], list[np.ndarray]]) -> float:
    with limit_threads(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return take.gain(list(np.asarray_chkfinite(run_peer())))
        except (ValueError, np.linalg.LinAlgError):
            return np.nan


def read_rows(results: Path) -> list[dict[str, str]]:
    with results.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def run(takes: list[Take], results: Path, options: argparse.Namespace) -> None:
    if not results.exists():
        results.parent.mkdir(parents=True, exist_ok=True)
        results.write_text(",".join(COLUMNS) + "\n")
    done = {(row["case"], row["contender"]) for row in read_rows(results)}
    work = partial(run_take, done=done, ours=options.run != "peers", peers=options.run != OURS)
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for rows in pool.map(work, takes):
            with results.open("a", newline="", encoding="utf-8") as file:
                csv.DictWriter(file, COLUMNS).writerows(rows)


def table_rows(rows: list[dict[str, str]]) -> Iterator[list[str]]:
    groups: dict[str, dict[str, Gains]] = defaultdict(lambda: defaultdict(dict))
    for row in sorted(rows, key=lambda row: row["case"]):
        if np.isfinite(gain := float(row["gain"])):
            groups[row["case"].split("-")[0]][row["contender"]][row["case"]] = gain
    for group, gains in groups.items():
        ours = gains.pop(OURS, {})
        worst = f"{min(ours.values()):.1f}" if ours else "-"
        yield [f"`{group}`", _mean(ours), worst, *_best_peer(gains, ours)]


def _best_peer(peers: dict[str, Gains], ours: Gains) -> tuple[str, str]:
    if not peers:
        return "-", "-"
    name = max(peers, key=lambda name: fmean(peers[name].values()))
    shared = {take: gain for take, gain in ours.items() if take in peers[name]}
    part = f"; on {len(shared)} of {len(ours)} takes, where bsscli gains {_mean(shared)}"
    return _mean(peers[name]), name + part * (len(shared) < len(ours))


def _mean(gains: Gains) -> str:
    return f"{fmean(gains.values()):.1f}" if gains else "-"


def sounds_under(folder: Path | None) -> list[Path]:
    paths = folder.rglob("*") if folder else ()
    return sorted(path for path in paths if path.suffix.lower() in (".wav", ".flac"))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["build", "run"])
    parser.add_argument("takes", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="takes whose name starts so")
    parser.add_argument("--speech", type=Path, help="dry talkers")
    parser.add_argument("--music", type=Path, help="four or more dry instruments, for `band`")
    parser.add_argument("--live", type=Path, help="16 kHz stereo talkers, for `live`: see Stock")
    parser.add_argument("--kit", type=Path, help="44.1 kHz drum hits, for `kit`: see Stock")
    parser.add_argument("--seed", type=int, default=0, help="of the rooms, seats and talkers")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/field"))
    parser.add_argument("--run", choices=[OURS, "peers", "both"], default="both")
    parser.add_argument("--jobs", type=int, default=available_threads())
    options = parser.parse_args()
    if options.action == "build":
        folders = (options.speech, options.music, options.live, options.kit)
        stock = scenes.Stock(*map(sounds_under, folders))
        if len(stock.talkers) < FEWEST_TALKERS:
            parser.error(f"--speech must hold {FEWEST_TALKERS} or more WAV or FLAC files")
        build(options.takes, stock, options.seed, options.only)
        return
    found = sorted(path.parent for path in options.takes.glob("*/case.json"))
    takes = [Take.at(folder) for folder in found if folder.name.startswith(tuple(options.only))]
    if not takes:
        parser.error(f"no such take in {options.takes}: `build` makes them")
    results = options.output / "cases.csv"
    run(takes, results, options)
    headings = ["Group", "bsscli", "Its worst take", "Best peer", "Which"]
    print(markdown_table([headings, *table_rows(read_rows(results))]), end="")


if __name__ == "__main__":
    main()
