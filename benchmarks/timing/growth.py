"""How time grows with the size of the problem."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.kernels.threads import worker_threads
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.methods.transport import Transport
from bsscli.methods.updates import pairwise_projection
from bsscli.recipe.local_models import LocalPower
from timing.clock import race

RATE, STFT = 16000, Stft(4096, 1024, 4096)
SIZES = [(10, 2), (40, 2), *((10, channels) for channels in (4, 8, 16, 32))]  # seconds, channels


def size_rows(repeats: int) -> Iterator[list[object]]:
    """Of the engine alone, with the update that the default uses."""
    yield ["Length, s", "Channels", "An iteration, ms"]
    rng = np.random.default_rng(0)
    for seconds, channels in SIZES:
        noise = rng.standard_normal((seconds * RATE, channels), np.float32)
        mixture = Mixture(STFT.analyse(noise))
        engine = Engine(mixture, mixture.plain_rows(channels))
        models = [LocalPower({"reach": 5}, mixture.shape, 0) for _ in range(channels)]
        iterate = partial(engine.iterate, models, pairwise_projection)
        with worker_threads():
            iterate()
            yield [seconds, channels, f"{1000 * race({'': iterate}, repeats)['']:.0f}"]


def transport_rows(repeats: int, frames: int = 16) -> Iterator[list[object]]:
    yield ["Bins", "Sort and scan, ns", "Dense, ns", "Times faster"]
    transport, rng = Transport(5, 1, 3, logarithmic=False), np.random.default_rng(0)
    for bins in (129, 513, 2049):
        a = np.exp(rng.normal(-4, 1.5, (frames, bins))).astype(np.float32)
        b = a * rng.exponential(size=a.shape).astype(np.float32)
        rivals = {
            "fast": partial(transport.power_marginal, a, b),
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
