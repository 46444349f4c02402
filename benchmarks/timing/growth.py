"""How time grows with the size of the problem."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import bsscli
from bsscli.methods.transport import Transport
from timing.algorithms import YARDSTICKS, ours
from timing.clock import race, talkers

# Seconds, channels and window: the usual problem, then each of them changed alone.
SIZES = [
    (10, 2, 4096),
    *((seconds, 2, 4096) for seconds in (5, 20, 40)),
    *((10, channels, 4096) for channels in (3, 4, 6)),
    *((10, 2, window) for window in (1024, 16384)),
]
ITERATIONS = 20


def size_rows(repeats: int) -> Iterator[list[object]]:
    yield ["Length, s", "Channels", "Window", *YARDSTICKS, "The default"]
    for seconds, channels, window in SIZES:
        case = talkers(channels, seconds)
        rivals = {algo: partial(ours, case, algo, ITERATIONS, window) for algo in YARDSTICKS}
        if window == SIZES[0][2]:  # the default chooses its own windows
            rivals["default"] = partial(bsscli.separate, case.mixture, case.rate)
        times = [f"{time:.2f}" for time in race(rivals, repeats).values()]
        yield [seconds, channels, window, *times, *["-"] * ("default" not in rivals)]


def transport_rows(repeats: int, frames: int = 16) -> Iterator[list[object]]:
    yield ["Bins", "Sort and scan, ns", "Dense, ns", "Times faster"]
    transport, rng = Transport(5, 1, 3, logarithmic=False), np.random.default_rng(0)
    for bins in (129, 513, 2049):
        a = np.exp(rng.normal(-4, 1.5, (frames, bins))).astype(np.float32)
        b = a * rng.exponential(size=a.shape).astype(np.float32)
        rivals = {
            "fast": partial(transport.arrivals, a, b),
            "dense": partial(_dense, transport, a, b),
        }
        np.testing.assert_allclose(rivals["fast"](), rivals["dense"](), rtol=1e-3, atol=1e-3)
        fast, dense = (1e9 * time / a.size for time in race(rivals, repeats).values())
        yield [bins, f"{fast:.0f}", f"{dense:.0f}", f"{dense / fast:.0f}"]


def _dense(transport: Transport, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The paper's form, in float32, with one F x F kernel a frame."""
    phi, arrivals = transport.exponent, np.empty_like(b)
    for t, (model, power) in enumerate(zip(a, b, strict=True)):
        kernel = np.exp(-transport.sharpness * abs(model[:, None] - power) - 1)
        xi = np.ones_like(model)
        for _ in range(transport.iterations):
            xi = (model / (kernel @ (power / (xi @ kernel + 1e-28)) ** phi + 1e-28)) ** phi
        arrivals[t] = power**phi * (xi @ kernel) ** (1 - phi)
    return arrivals
