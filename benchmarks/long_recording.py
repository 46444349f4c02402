"""Time and memory of the commands on long recordings, and whether their quality lasts.

    python benchmarks/long_recording.py --minutes 6 60
    python benchmarks/long_recording.py --scene moving
    python benchmarks/long_recording.py --scene turns --sources 5 -- --denoise
    python benchmarks/long_recording.py --scene recorders

The talkers are synthetic: `long_scenes.py` describes the scenes. Gains are in scale-invariant SDR,
at probes of 12 s all along the recording. An hour at the defaults needs 6 GB of temporary disk
space. Linux and macOS only.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple
from pathlib import Path

import numpy as np
import soundfile
from long_scenes import PROBE_SECONDS, LongScene
from markdown_table import markdown_table

HEADINGS = [
    "Minutes",
    "× real time",
    "CPU s",
    "Peak MB",
    "First dB",
    "Last dB",
    "Last talker dB",
    "Changes of stem",
]
AUDIBLE = 0.01  # of the probe's power; a talker with less is not scored there


def run_command(arguments: list[str]) -> tuple[dict, float, float, float]:
    """The run's record, its seconds by the clock and of CPU time, and its peak memory in MB."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "bsscli", *arguments, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"bsscli failed: {output.decode()}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    elapsed = time.perf_counter() - started
    return json.loads(output), elapsed, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


def scale_invariant_sdr(estimate: np.ndarray, reference: np.ndarray) -> float:
    target = reference * (estimate @ reference) / (reference @ reference)
    return 10 * np.log10(np.sum(target**2) / np.sum((estimate - target) ** 2))


def probe(scene: LongScene, tracks: list[Path], stems: list[Path], second: int) -> np.ndarray:
    """Each talker's gain, and the stem that they are in: (2, talker). NaN for those not heard."""

    def read(path: Path) -> np.ndarray:
        span = (PROBE_SECONDS * scene.rate, second * scene.rate)
        return soundfile.read(path, *span, always_2d=True)[0][:, 0]

    estimates, found = [read(stem) for stem in stems], np.full((2, scene.sources), np.nan)
    for n in range(scene.sources):
        truth, untouched = (
            read(tracks[0].with_name(f"truth_{n}.wav")),
            read(tracks[n % len(tracks)]),
        )
        if truth.var() > AUDIBLE * untouched.var():
            scores = [scale_invariant_sdr(estimate, truth) for estimate in estimates]
            found[:, n] = (
                np.nanmax(scores) - scale_invariant_sdr(untouched, truth),
                np.nanargmax(scores),
            )
    return found


def written(scene: LongScene, parent: Path) -> list[Path]:
    """The scene's tracks. They are made only if an earlier run has not left them."""
    folder = parent / "-".join(map(str, astuple(scene)))
    if not folder.exists():
        draft = folder.with_suffix(".draft")
        draft.mkdir(parents=True, exist_ok=True)
        # In another process: a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as maker:
            maker.submit(scene.write, draft).result()
        draft.rename(folder)
    return sorted(folder.glob("track_*.wav"), key=lambda path: (len(path.name), path.name))


def measure(scene: LongScene, more_arguments: list[str], keep: Path | None) -> list[object]:
    """One row of the table."""
    with tempfile.TemporaryDirectory() as folder:
        tracks = written(scene, keep or Path(folder))
        command = ["debleed"] if len(tracks) > 1 else ["separate", "--sources", str(scene.sources)]
        arguments = [*command, *map(str, tracks), "-o", f"{folder}/out", *more_arguments]
        record, elapsed, cpu, megabytes = run_command(arguments)
        for notice in record["notices"]:
            print(notice, file=sys.stderr)
        stems = [Path(record["folder"], name) for name in record["stems"]]
        gains, places = np.stack([probe(scene, tracks, stems, s) for s in scene.probes], axis=2)
    changes = sum(np.count_nonzero(np.diff(row[np.isfinite(row)])) for row in places)
    decibels = [np.nanmean(chosen) for chosen in (gains[:, 0], gains[:, -1], gains[-1])]
    figures = [f"{scene.seconds / elapsed:.1f}", f"{cpu:.0f}", f"{megabytes:.0f}"]
    return [f"{scene.seconds / 60:g}", *figures, *(f"{value:.1f}" for value in decibels), changes]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--scene", choices=["still", "moving", "turns", "podcast", "recorders"], default="still"
    )
    parser.add_argument("--minutes", type=float, nargs="+", default=[60])
    parser.add_argument("--rate", type=int, default=48000)
    parser.add_argument("--channels", type=int, default=4)
    parser.add_argument("--sources", type=int, help="two or more; default: one a channel")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for recordings to use again")
    parser.add_argument("arguments", nargs="*", help="for bsscli, after --")
    options = parser.parse_args()
    sources = options.sources or options.channels
    if options.scene in ("podcast", "recorders") and sources != options.channels:
        parser.error("with close microphones, each source has one channel")
    rows: list[list[object]] = [list(HEADINGS)]
    for minutes in options.minutes:
        seconds = max(2 * PROBE_SECONDS, round(60 * minutes))
        scene = LongScene(options.scene, seconds, options.rate, options.channels, sources)
        rows.append(measure(scene, options.arguments, options.keep))
    print(markdown_table(rows), end="")


if __name__ == "__main__":
    main()
