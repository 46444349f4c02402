"""Live mode against the clock, and its memory over hours. Run it on an idle machine.

    python benchmarks/live_speed.py time TAKE [--mode separate] [--seconds 60]
    python benchmarks/live_speed.py memory TAKE [--hours 8] [--every 5]

TAKE is a folder of tracks, which are resampled and repeated. `time` feeds blocks of 10 ms at their
own pace, while the learner runs on its thread. `memory` feeds them as fast as they are taken, and
wakes the learner only every few seconds of sound, or it would take hours itself.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import psutil
import soxr
from field.takes import Take

import bsscli
from bsscli.cli.live import SWITCH_SECONDS
from bsscli.kernels import jit
from bsscli.startup import tune_process

BLOCK = 0.01  # seconds


def against_the_clock(stream: bsscli.Stream, blocks: Iterator[np.ndarray], seconds: float) -> None:
    sys.setswitchinterval(SWITCH_SECONDS)
    took, thread, process = [], time.thread_time(), time.process_time()
    began, kernels = time.perf_counter(), len(jit.loaded)
    for number, block in enumerate(islice(blocks, round(seconds / BLOCK))):
        time.sleep(max(began + number * BLOCK - time.perf_counter(), 0))
        start = time.perf_counter()
        stream.process(block)
        took.append(1000 * (time.perf_counter() - start))
    thread, process = time.thread_time() - thread, time.process_time() - process
    print(f"Of one core: the filter {thread / seconds:.0%}, the learner", end=" ")
    print(f"{(process - thread) / seconds:.0%}")
    middle, slow, worst = np.percentile(took, [50, 99.9, 100])
    print(f"A block, ms: median {middle:.2f}, 99.9th percentile {slow:.2f}, worst {worst:.2f}")
    print(f"Kernels compiled or loaded after the start: {len(jit.loaded) - kernels}")


def over_hours(
    stream: bsscli.Stream, blocks: Iterator[np.ndarray], hours: int, every: float
) -> None:
    hops = cycle(range(max(round(every * stream._setup.sample_rate / stream._setup.hop), 1)))
    teach = stream._teach
    stream._teach = lambda: next(hops) or teach()
    for hour in range(1, hours + 1):
        for block in islice(blocks, round(3600 / BLOCK)):
            result = stream.process(block)
        megabytes = psutil.Process().memory_info().rss / 1e6
        print(f"Hour {hour}: {megabytes:.0f} MB; finite: {np.isfinite(result).all()}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("action", choices=["time", "memory"])
    parser.add_argument("take", type=Path)
    parser.add_argument("--mode", default="debleed")
    parser.add_argument("--rate", type=int, default=48000)
    parser.add_argument("--latency", type=float)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--hours", type=int, default=8)
    parser.add_argument("--every", type=float, default=5, help="seconds between lessons")
    options = parser.parse_args()
    tune_process()
    take, size = Take.at(options.take), round(BLOCK * options.rate)
    heard = soxr.resample(take.mixture(), take.rate, options.rate)
    blocks = cycle(heard[: len(heard) // size * size].reshape(-1, size, heard.shape[1]))
    asked = (heard.shape[1], options.rate, options.mode, None, options.latency)
    with bsscli.Stream(*asked, realtime=True) as stream:
        if options.action == "time":
            against_the_clock(stream, blocks, options.seconds)
        else:
            over_hours(stream, blocks, options.hours, options.every)


if __name__ == "__main__":
    main()
