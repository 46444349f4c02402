"""Calls and treated takes: bsscli's true and claimed gains, and WebRTC's AEC3 on the calls.

    python benchmarks/calls.py TAKES [--only call speakers] [--each] [--denoise]

`field_table.py devices` makes such takes. AEC3 needs `pip install livekit`, and gets the best of
its settings for each take. It has one loudspeaker, so it is left out of stereo playback.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from statistics import fmean

import numpy as np
from aec3 import aec3, sdr_gain
from field.contenders import run_bsscli
from field.takes import Take, read_signals
from markdown_table import markdown_table

from bsscli.audio.reading import find_audio_files

HONEST_DB = 6
SETTINGS = list(product((0, 100), (False, True)))  # a hint of the delay in ms; the high-pass filter


def columns(signals: list[np.ndarray]) -> list[np.ndarray]:
    return list(np.column_stack(signals).T)


def measure(flags: list[str], take: Take) -> dict[str, list[float]]:
    twins, record = run_bsscli(take, *flags)
    if take.command == "separate":
        return {"gain": [take.gain(twins)]}
    own, before = (
        columns(read_signals(find_audio_files(take.folder / name)))
        for name in ("refs", "untouched")
    )
    found: dict[str, list[float]] = {"gain": [], "error": []}
    lost = slice(*(int(second * take.rate) for second in take.lost))
    for wanted, heard, twin, track in zip(
        own, before, columns(twins), record["tracks"], strict=True
    ):
        if spill := np.sum(np.delete(heard - wanted, lost) ** 2):
            found["gain"].append(10 * np.log10(spill / np.sum(np.delete(twin - wanted, lost) ** 2)))
            found["error"].append((track["bleed_lost"] or 0) - found["gain"][-1])
        elif not np.array_equal(twin, heard):
            raise ValueError(f"{take.folder}: a track without bleed was changed")
    if take.group.startswith(("call", "speakers")) and len(own) == 2:
        found["sdr"] = [sdr_gain(own[0], before[0], columns(twins)[0])]
        tried = (aec3(*before, take.rate, delay_ms=ms, high_pass=on) for ms, on in SETTINGS)
        found["aec3"] = [max(sdr_gain(own[0], before[0], cleaned) for cleaned in tried)]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("takes", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="takes whose name starts so")
    parser.add_argument("--each", action="store_true", help="a row for each take")
    parser.add_argument("--denoise", action="store_true", help="for bsscli")
    options = parser.parse_args()
    flags = ["--denoise"] * options.denoise
    folders = sorted(path.parent for path in options.takes.glob("*/case.json"))
    takes = [Take.at(each) for each in folders if each.name.startswith(tuple(options.only))]
    groups: dict[str, dict[str, list[float]]] = {}
    with ThreadPoolExecutor(2) as pool:
        for take, found in zip(takes, pool.map(partial(measure, flags), takes), strict=True):
            group = groups.setdefault(take.folder.name if options.each else take.group, {})
            for name, values in found.items():
                group.setdefault(name, []).extend(values)
    rows = [
        [
            f"`{name}`",
            *(f"{fmean(own[c]):.1f}" if c in own else "" for c in ("gain", "sdr", "aec3")),
        ]
        for name, own in groups.items()
    ]
    print(markdown_table([["Takes", "bsscli, SNR", "bsscli, SDR", "AEC3, SDR"], *rows]))
    errors = np.abs([error for own in groups.values() for error in own.get("error", ())])
    print(f"Claims within {HONEST_DB} dB: {np.sum(errors <= HONEST_DB)} of {len(errors)} tracks")


if __name__ == "__main__":
    main()
