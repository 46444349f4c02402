"""Repeat the experiments of the sIVA and sILRMA paper on a folder of speech.

Writes CSV files, tables.md and plots. Run the same command again to resume, or with more
--mixtures to go on; the tables always cover every finished mixture in the output folder.

  three   three talkers, 13 values of T60, two spacings: the paper's Tables I and II
  two     two talkers in the same rooms, by gender pairing
  sweep   lambda and gamma, on --recordings or else at a T60 of 150 and 250 ms
  music   two and three instruments in measured rooms; needs --music and --rooms
  anechoic  what noise and length do to three talkers with no echo
"""

import argparse
import math
import sys
from pathlib import Path

from study.corpus import Corpus
from study.design import EXPERIMENTS, T60S_MS, Settings, schedule
from study.mixtures import WALLS
from study.pictures import band_correlations, histograms
from study.plots import score_figures
from study.running import run_missing
from study.store import Store
from study.summaries import cell_means
from study.tables import markdown

from bsscli import BsscliError


class Help(argparse.RawDescriptionHelpFormatter, argparse.ArgumentDefaultsHelpFormatter):
    pass


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=Help)
    add = parser.add_argument
    folder = {"type": Path, "metavar": "FOLDER"}
    add("--speech", required=True, **folder, help="a file a talker; _f or _m ending a name is read")
    add("--music", **folder, help="a file an instrument")
    add("--rooms", nargs="+", default=[], **folder, help="in each, a response a source position")
    add("--recordings", **folder, help="real ones in stereo, a talker each: SEAT_NAME.wav")
    add("-o", "--output", default=Path("build/paper"), **folder, help="where results go")
    add("--mixtures", type=int, default=1, help="in each cell; the paper has 400 in its tables")
    add("--experiments", nargs="+", choices=EXPERIMENTS, default=[*EXPERIMENTS], help="to run")
    add("--t60", nargs="+", type=int, choices=T60S_MS, default=T60S_MS, metavar="MS", help="to run")
    add("--jobs", type=int, default=1, help="processes")
    add("--minutes", type=float, default=math.inf, help="start nothing after this; 0 only reports")
    add("--seconds", type=float, default=6.0, help="of each simulated mixture")
    add("--iterations", type=int, default=100, help="of each separation")
    add("--walls", choices=WALLS, default="sabine", help="the paper's rule, or true to the T60")
    add("--seed", type=int, default=0, help="for talkers, excerpts and angles")
    options = parser.parse_args()
    if bool(options.music) != bool(options.rooms):
        parser.error("--music and --rooms go together")
    for name in ("mixtures", "jobs", "seconds", "iterations"):
        if not 1 <= getattr(options, name) < math.inf:
            parser.error(f"--{name} must be at least 1")
    if options.seed < 0:
        parser.error("--seed must be at least 0")
    return options


def write_report(store: Store, settings: Settings) -> None:
    rows = store.rows()
    if not rows:
        raise BsscliError(f"{store.folder} holds no finished mixture to report on.")
    store.write_csv("results.csv", rows)
    store.write_csv("means.csv", cell_means(rows))
    tables = store.folder / "tables.md"
    tables.write_text(markdown(rows, settings), encoding="utf-8", errors="replace")
    figures = dict(score_figures(rows))
    figures |= {"histograms": histograms(settings), "correlation": band_correlations(settings)}
    for name, figure in figures.items():
        figure.savefig(store.folder / f"{name}.png", dpi=100)
    print(tables)


def main() -> int:
    options = parse_options()
    corpus = Corpus.find(options.speech, options.music, options.rooms, options.recordings)
    settings = Settings(options.seconds, options.iterations, options.walls, options.seed, corpus)
    store = Store(options.output, settings)
    mixtures = schedule(options.experiments, options.t60, options.mixtures, corpus)
    failed = run_missing(mixtures, settings, store, options.jobs, options.minutes)
    write_report(store, settings)
    return 1 if failed else 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (BsscliError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        print(
            "Interrupted. Run it again to resume, or add --minutes 0 for a report.", file=sys.stderr
        )
        sys.exit(130)
