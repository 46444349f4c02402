"""WPE and the spatial mixture beside their peers, each in its own layout and precision."""

from collections.abc import Callable, Iterator

import numpy as np
from nara_wpe.wpe import wpe_v7, wpe_v8
from scenes import make_scene
from ssspy.bss.cacgmm import CACGMM

from bsscli.dsp.stft import Stft
from bsscli.kernels.threads import worker_threads
from bsscli.methods.spatial.angular_mixture import expect, fit_angular_mixture, start_from
from bsscli.methods.wpe import Wpe
from timing.clock import race

STFT = Stft(1024, 256, 1024)
DELAY, WPE_ITERATIONS, MIXTURE_ITERATIONS = 3, 3, 3

Rivals = dict[str, Callable[[], object]]


def rows(repeats: int) -> Iterator[list[object]]:
    yield ["Ours", "Seconds", "Against", "Seconds", "Times faster"]
    races = {f"WPE, {m} channels, {k} taps": _wpe(m, k) for m, k in ((2, 10), (4, 10))}
    races |= {f"Mixture, {m} channels, {n} sources": _mixture(m, n) for m, n in ((2, 3), (4, 5))}
    for title, rivals in races.items():
        rivals["ours"]()  # it may have to compile
        seconds = race(rivals, repeats)
        own = seconds.pop("ours")
        for name, other in seconds.items():
            yield [title, f"{own:.2f}", name, f"{other:.2f}", f"{other / own:.1f}"]


def _wpe(channels: int, taps: int) -> Rivals:
    spectra = STFT.analyse(make_scene(2, channels, seconds=10, t60=0.6).mixture)
    x, theirs = spectra.T.copy(), spectra.transpose(2, 0, 1).astype(complex, order="C")
    wpe = Wpe(taps=taps, delay=DELAY, iterations=WPE_ITERATIONS)

    def ours() -> np.ndarray:
        with worker_threads():
            return x - wpe.late(x, wpe.fit(x))

    return {
        "ours": ours,
        "nara_wpe's default": lambda: wpe_v7(theirs, taps, DELAY, WPE_ITERATIONS),
        "nara_wpe, bin by bin": lambda: wpe_v8(theirs, taps, DELAY, WPE_ITERATIONS),
    }


def _mixture(channels: int, sources: int) -> Rivals:
    spectra = STFT.analyse(make_scene(sources, channels, seconds=2).mixture)
    theirs, rng = spectra.swapaxes(1, 2).astype(complex, order="C"), np.random.default_rng(0)
    priors = rng.dirichlet(np.ones(sources), (spectra.shape[1], 1)).transpose(2, 0, 1)

    def ours() -> object:
        with worker_threads():
            start = start_from(spectra, priors)
            return expect(spectra, fit_angular_mixture(spectra, start, MIXTURE_ITERATIONS))

    def peer() -> object:
        method = CACGMM(sources, permutation_alignment=False, record_loss=False, rng=rng)
        return method(theirs, n_iter=MIXTURE_ITERATIONS)

    return {"ours": ours, "ssspy's cACGMM": peer}
