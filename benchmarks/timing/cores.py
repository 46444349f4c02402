"""What more cores could give a stereo run, and how near AuxIVA is to the speed of memory."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import bsscli
from bsscli.dsp.stft import Stft
from bsscli.kernels.pool import Pool
from bsscli.kernels.threads import limit_threads
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.methods.models.auxiva import AuxIva
from bsscli.methods.updates import iterative_projection
from timing.algorithms import ours
from timing.clock import race, talkers


def rows(repeats: int) -> Iterator[list[object]]:
    yield ["Measure", "Value"]
    for seconds in (10, 40):
        case = talkers(2, seconds)
        share = serial_share(lambda case=case: bsscli.separate(case.mixture, case.rate))
        yield [f"Serial share of the default on {seconds} s of stereo", f"{share:.0%}"]
    checks = race({"one": partial(ours, talkers(2), "auxiva", 1)}, 3 * repeats)["one"]
    yield ["AuxIVA on stereo with one iteration: the checks and transforms", f"{checks:.2f} s"]
    used, available = _bandwidths(5 * repeats)
    yield ["Memory that AuxIVA fetches on one thread, 3 sources", f"{used / 1e9:.1f} GB/s"]
    yield ["The same for a plain pass over an array of that size", f"{available / 1e9:.1f} GB/s"]


def serial_share(run: Callable[[], object]) -> float:
    """Of a run on one thread, the time that lies outside all maps of two or more tasks."""
    shared, depth = 0.0, 0

    def timed_map(_: Pool, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        nonlocal shared, depth
        is_shared, started = len(items) > 1, time.perf_counter()
        depth += is_shared
        results = [function(item) for item in items]
        depth -= is_shared
        shared += (time.perf_counter() - started) * (is_shared and not depth)
        return results

    with limit_threads(1):
        run()
        with patch.object(Pool, "map", timed_map):
            seconds = race({"run": run}, 1)["run"]
    return 1 - shared / seconds


def _bandwidths(repeats: int) -> tuple[float, float]:
    """In bytes a second. An iteration fetches the mixture once, and passes over it twice."""
    spectra = Stft(4096, 1024, 4096).analyse(talkers(3).mixture)
    mixture = Mixture(spectra / spectra.std())
    engine = Engine(mixture, mixture.plain_rows(3))
    models = [AuxIva({"contrast": "laplace"}, mixture.shape, 0) for _ in range(3)]
    rivals = {
        "iteration": lambda: engine.iterate(models, iterative_projection),
        "pass": mixture.blocks.view(np.float32).max,
    }
    iteration, one_pass = race(rivals, repeats).values()
    return mixture.blocks.nbytes / iteration, mixture.blocks.nbytes / one_pass
