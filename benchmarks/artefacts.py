"""What the post-filter's gain costs: SDR, SAR and STOI of `separate`, with and without it.

    python benchmarks/artefacts.py FOLDER [TAKES ...] [--only meeting noisy]

FOLDER is as in quality.py and TAKES as in field_table.py. SDR is not the gain here, but the score.
"""

import argparse
from pathlib import Path

import numpy as np
from cases import Case, read_case
from fast_bss_eval.numpy import bss_eval_sources
from field.takes import Take, read_signals
from markdown_table import markdown_table
from pystoi import stoi
from sweep import by_group

import bsscli
from bsscli.audio.reading import find_audio_files
from bsscli.startup import tune_process

TAKE_GROUPS = ["meeting", "boardroom", "livecrowd", "noisy"]


def scores(path: Path, **options: object) -> np.ndarray:
    if path.is_dir():
        take = Take.at(path)
        references = np.column_stack(read_signals(find_audio_files(path / "refs")))
        case = Case(take.mixture(), references, take.rate)
        options["denoise"] = "--denoise" in take.flags
    else:
        case = read_case(path)
    truth = case.references.T
    stems = bsscli.separate(case.mixture, case.rate, sources=len(truth), **options).sources.T
    sdr, _, sar, pairing = bss_eval_sources(truth, stems)
    clarity = [stoi(own, stems[n], case.rate) for own, n in zip(truth, pairing, strict=True)]
    return np.mean([sdr, sar, clarity], axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("takes", type=Path, nargs="*")
    parser.add_argument("--only", nargs="+", default=TAKE_GROUPS, help="these groups of takes")
    options = parser.parse_args()
    tune_process()
    takes = by_group(path.parent for top in options.takes for path in top.glob("*/case.json"))
    groups = by_group(find_audio_files(options.folder))
    groups |= {name: takes[name] for name in options.only if name in takes}
    rows = [["Group", "SDR", "SAR", "STOI"]]
    for name, paths in groups.items():
        both = [np.mean([scores(path, strength=s) for path in paths], axis=0) for s in (1, 0)]
        cells = zip(*both, (1, 1, 3), strict=True)
        rows.append([f"`{name}`", *(f"{a:.{n}f} ({b:.{n}f})" for a, b, n in cells)])
    print(markdown_table(rows), end="")


if __name__ == "__main__":
    main()
