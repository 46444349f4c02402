"""bsscli beside its peers on recordings as people make them: turns, bleed, movement, noise, calls.

    python benchmarks/field_table.py build TAKES --speech FOLDER [--music FOLDER] [--seed N]
    python benchmarks/field_table.py devices TAKES --speech FOLDER --music FOLDER [--seed N]
    python benchmarks/field_table.py run TAKES -o build/field

`build` needs four or more dry talkers, a file each. `run` writes cases.csv as it goes, resumes from
it, and prints each group's mean gain in dB. Each peer runs on every take, at the window that is
best for that group. Where it failed on some takes, the table says so.
"""

import argparse
import copy
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import numpy as np
from field import devices, scenes
from field.contenders import OnSpectra, peers_for, run_bsscli, run_peer
from field.takes import Take, write_take
from markdown_table import markdown_table
from sweep import Contender, Results, by_group, merit, sweep, values

from bsscli.kernels.threads import available_threads, limit_threads
from bsscli.startup import tune_process

FEWEST_TALKERS = 4


def build(folder: Path, stock: scenes.Stock, seed: int, only: list[str]) -> None:
    for make, counts in scenes.CASES.items():
        if not getattr(stock, scenes.NEEDS.get(make, "talkers")):
            continue
        for number, count in enumerate(counts, 1):
            name = f"{make.__name__}-{number}"
            if name.startswith(tuple(only)):
                rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
                write_take(folder / name, make(rng, stock, count))


def build_devices(folder: Path, stock: scenes.Stock, seed: int) -> None:
    """Calls, and podcasts that have been through a mixer."""

    def generator(name: str) -> np.random.Generator:
        return np.random.default_rng([seed, zlib.crc32(name.encode())])

    for make, count in devices.CALLS.items():
        for name in (f"call_{make.__name__}-{number + 1}" for number in range(count)):
            scene = make(generator(name), stock)
            if make in devices.IN_ONE_FILE:
                scene.tracks = [np.hstack(scene.tracks)]
            write_take(folder / name, scene)
    for count in (2, 3):
        podcast = scenes.podcast(generator(f"mix-{count}"), stock, count)
        for treat in devices.TREATMENTS:
            name = f"mix_{treat.__name__}-{count}"
            treat(scene := copy.deepcopy(podcast), generator(name), stock)
            write_take(folder / name, scene)
    for number, kind in enumerate(["fader", "fader", "leveller", "leveller"]):
        scene = scenes.handheld(
            rng := generator(name := f"array_{kind}-{number + 1}"), stock, number
        )
        devices.on_one_channel(scene, rng, is_automatic=kind == "leveller")
        write_take(folder / name, scene)


def ours(folder: Path, window: int) -> dict[str, object]:
    take = Take.at(folder)
    stems, record = run_bsscli(take)
    return {"gain": take.gain(stems), "failure": record["failure"]}


def theirs(method: OnSpectra, folder: Path, window: int) -> dict[str, object]:
    take = Take.at(folder)
    with limit_threads(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            stems = np.asarray_chkfinite(run_peer(take, method, window / 1000))
            return {"gain": take.gain(list(stems))}
        except (ValueError, np.linalg.LinAlgError) as error:
            return {"failure": type(error).__name__}


OURS = Contender("bsscli", ours)


def peers(folders: list[Path]) -> list[Contender]:
    found = peers_for(Take.at(folders[0]))
    return [Contender(name, partial(theirs, method), window) for name, method, window in found]


def table_row(group: str, folders: list[Path], results: Results) -> list[str]:
    gains = values(results.best(folders, OURS.name))
    line = [f"`{group}`", *(f"{of(gains):.1f}" if gains else "-" for of in (fmean, min))]
    tried = [results.best(folders, peer.name) for peer in peers(folders)]
    if not (best := max(filter(values, tried), key=merit, default=[])):
        return [*line, "-", "-"]
    failed = len(best) - len(values(best))
    which = f"{best[0]['contender']}, {best[0]['window']} ms"
    return [*line, f"{fmean(values(best)):.1f}", which + f"; failed on {failed}" * bool(failed)]


def sounds_under(folder: Path | None) -> list[Path]:
    paths = folder.rglob("*") if folder else ()
    return sorted(path for path in paths if path.suffix.lower() in (".wav", ".flac"))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["build", "devices", "run"])
    parser.add_argument("takes", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="takes whose name starts so")
    parser.add_argument("--speech", type=Path, help="dry talkers")
    parser.add_argument("--music", type=Path, help="four or more dry instruments, for `band`")
    parser.add_argument("--live", type=Path, help="16 kHz stereo talkers, for `live`: see Stock")
    parser.add_argument("--kit", type=Path, help="44.1 kHz drum hits, for `kit`: see Stock")
    parser.add_argument("--seed", type=int, default=0, help="of the rooms, seats and talkers")
    parser.add_argument("-o", "--output", type=Path, default=Path("build/field"))
    parser.add_argument("--run", choices=["bsscli", "peers", "both"], default="both")
    parser.add_argument("--every", type=int, default=1, help="seek windows on one take in so many")
    parser.add_argument("--jobs", type=int, default=available_threads())
    options = parser.parse_args()
    if options.action != "run":
        folders = (options.speech, options.music, options.live, options.kit)
        stock = scenes.Stock(*map(sounds_under, folders))
        if len(stock.talkers) < FEWEST_TALKERS:
            parser.error(f"--speech must hold {FEWEST_TALKERS} or more WAV or FLAC files")
        if options.action == "build":
            build(options.takes, stock, options.seed, options.only)
        else:
            build_devices(options.takes, stock, options.seed)
        return
    found = [path.parent for path in options.takes.glob("*/case.json")]
    groups = by_group(folder for folder in found if folder.name.startswith(tuple(options.only)))
    if not groups:
        parser.error(f"no such take in {options.takes}: `build` makes them")
    results = Results(options.output / "cases.csv")
    with ProcessPoolExecutor(options.jobs, get_context("spawn"), tune_process) as pool:
        for folders in groups.values():
            contenders = {"bsscli": [OURS], "peers": peers(folders)}
            for contender in contenders.get(options.run, [OURS, *contenders["peers"]]):
                sweep(folders, contender, results, pool, options.every)
    headings = ["Group", "bsscli", "Its worst take", "Best peer", "Which"]
    rows = [table_row(group, folders, results) for group, folders in groups.items()]
    print(markdown_table([headings, *rows]), end="")


if __name__ == "__main__":
    main()
