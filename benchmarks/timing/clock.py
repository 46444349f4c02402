"""Timing on a noisy machine: rivals take turns, and the median counts."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from statistics import median

from cases import Case
from scenes import make_scene


def race(rivals: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """Each one's median seconds."""
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(repeats):
        for name, run in rivals.items():
            started = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - started)
    return {name: median(times) for name, times in seconds.items()}


@contextmanager
def busy_core() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as spinning:
        try:
            yield
        finally:
            spinning.kill()


@cache
def talkers(sources: int, seconds: float = 10) -> Case:
    """Synthetic talkers on as many microphones, at 16 kHz."""
    scene = make_scene(sources, seconds=seconds, t60=0.2)
    return Case(scene.mixture, scene.references, scene.rate)
