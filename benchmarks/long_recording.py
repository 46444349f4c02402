"""Time and memory of `bsscli separate` on long recordings, and whether a brief talker comes out.

    python benchmarks/long_recording.py --minutes 6 60
    python benchmarks/long_recording.py --minutes 2 --channels 16 --sources 2 -- --algo ilrma

The talkers are synthetic. All but one speak throughout; that one speaks once, over the others. An
hour at the defaults needs 4.2 GB of temporary disk space. Linux and macOS only.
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
from pathlib import Path

import numpy as np
import soundfile as sf

BRIEF_SECONDS = 6
BRIEF_POSITION = 0.63  # of the recording's length
POOL_SECONDS = 12


def write_recording(path: Path, seconds: int, rate: int, channels: int, sources: int) -> np.ndarray:
    """Write it a second at a time. Returns the brief talker as the first microphone hears them."""
    from scenes import make_scene  # SciPy would count towards the command's peak memory

    pool = make_scene(sources, channels, seconds=POOL_SECONDS, rate=rate, t60=0.2).images
    brief = pool[: BRIEF_SECONDS * rate, -1]
    rng = np.random.default_rng(0)
    # Each of the others reads on from a random place in their pool every second, with a crossfade.
    fade_in = np.sin(np.linspace(0, np.pi / 2, rate // 10))[:, None]
    tail = np.zeros((len(fade_in), channels))
    with sf.SoundFile(path, "w", rate, channels, "PCM_16", format="RF64") as file:
        for second in range(seconds):
            starts = rng.integers(len(pool) - rate - len(tail), size=sources - 1)
            talk = sum(pool[at : at + rate + len(tail), n] for n, at in enumerate(starts))
            block = talk[:rate] + 1e-4 * rng.standard_normal((rate, channels))
            block[: len(tail)] = block[: len(tail)] * fade_in + tail
            tail = talk[rate:] * fade_in[::-1]
            if 0 <= (into_brief := second - brief_start(seconds)) < BRIEF_SECONDS:
                block += brief[into_brief * rate :][:rate]
            file.write(block / 2)
    return brief[:, 0] / 2


def brief_start(seconds: int) -> int:
    return int(BRIEF_POSITION * (seconds - BRIEF_SECONDS))


def run_command(arguments: list[str]) -> tuple[dict, float, float, float]:
    """The run's record, its seconds by the clock and of CPU time, and its peak memory in MB."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "bsscli", "separate", "--json", "--quiet", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"bsscli failed: {output.decode()}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    elapsed = time.perf_counter() - started
    return json.loads(output), elapsed, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


def scale_invariant_sdr(path: Path, start: int, reference: np.ndarray) -> float:
    estimate = sf.read(path, len(reference), start, always_2d=True)[0][:, 0]
    target = reference * (estimate @ reference) / (reference @ reference)
    return 10 * np.log10(np.sum(target**2) / np.sum((estimate - target) ** 2))


def measure(seconds: int, options: argparse.Namespace) -> str:
    """One row of the table."""
    sources = options.sources or options.channels
    with tempfile.TemporaryDirectory() as folder:
        mixture = Path(folder, "long.wav")
        # In another process: a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as maker:
            shape = (seconds, options.rate, options.channels, sources)
            brief = maker.submit(write_recording, mixture, *shape).result()
        arguments = [str(mixture), "-o", folder, "--sources", str(sources), *options.arguments]
        record, elapsed, cpu, megabytes = run_command(arguments)
        start = brief_start(seconds) * options.rate
        stems = [Path(record["folder"], name) for name in record["stems"]]
        after = max(scale_invariant_sdr(stem, start, brief) for stem in stems)
        gain = after - scale_invariant_sdr(mixture, start, brief)
    return (
        f"| {seconds / 60:g} | {elapsed:.0f} | {cpu:.0f} | {seconds / elapsed:.1f} "
        f"| {megabytes:.0f} | {record['settings']['fitted_seconds']:.1f} | {gain:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=float, nargs="+", default=[6, 60])
    parser.add_argument("--rate", type=int, default=48000)
    parser.add_argument("--channels", type=int, default=4)
    parser.add_argument("--sources", type=int, help="two or more; default: one a channel")
    parser.add_argument("arguments", nargs="*", help="for bsscli separate, after --")
    options = parser.parse_args()
    print("| Minutes | Seconds | CPU s | × real time | Peak MB | Excerpt s | Talker dB |")
    print("|---|---|---|---|---|---|---|")
    for minutes in options.minutes:
        print(measure(max(BRIEF_SECONDS, round(60 * minutes)), options), flush=True)


if __name__ == "__main__":
    main()
