"""The algorithms beside the peers', from samples to samples, with the same STFT and iterations."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from cases import Case, judge, mixture_sdr
from peers import separate_with

import bsscli
from bsscli.kernels.threads import limit_threads
from timing.clock import race, talkers

WINDOW, BASES = 4096, 10
# Each of ours, and the algorithm of pyroomacoustics that it is held against.
YARDSTICKS = {"auxiva": "laplace", "siva": "laplace", "ilrma": "ilrma", "silrma": "ilrma"}
PEER_NAMES = {"laplace": "auxiva", "ilrma": "ilrma"}


def ours(case: Case, algo: str, iterations: int, window: int = WINDOW) -> np.ndarray:
    stft = {"window": window, "hop": window // 4, "fft_size": window}
    return bsscli.separate(
        case.mixture, case.rate, algo=algo, preset="paper", iterations=iterations, **stft
    ).sources


def theirs(case: Case, peer: str, algo: str, iterations: int) -> np.ndarray:
    settings = {"bases": BASES, "taper": "hamming", "iterations": iterations}
    return separate_with(peer, algo, case.mixture, WINDOW, case.mixture.shape[1], **settings)


def rows(
    counts: list[int], iterations: int, repeats: int, peers: list[str]
) -> Iterator[list[object]]:
    speeds = ["Seconds", "× pyroomacoustics", "The same on one thread"]
    yield ["Sources", "Program", *speeds, "Peak MB", "SDR gain, dB"]
    for count in counts:
        yield from _rows_for(talkers(count), iterations, repeats, peers)


def _rows_for(
    case: Case, iterations: int, repeats: int, peers: list[str]
) -> Iterator[list[object]]:
    programs: dict[str, tuple[Callable[[int], np.ndarray], str]] = {
        f"bsscli {algo}": (partial(ours, case, algo), like) for algo, like in YARDSTICKS.items()
    }
    for peer in ("pyroomacoustics", *peers):
        for algo, name in PEER_NAMES.items():
            if (peer, algo) != ("torchiva", "ilrma"):
                programs[f"{peer} {name}"] = (partial(theirs, case, peer, algo), algo)
    megabytes = {name: _peak_megabytes(run) for name, (run, _) in programs.items()}
    stems = {}

    def run_and_keep(name: str) -> None:
        stems[name] = programs[name][0](iterations)

    def run_on_one_thread(name: str) -> None:
        with limit_threads(1):
            programs[name][0](iterations)

    rivals = {name: partial(run_and_keep, name) for name in programs}
    rivals |= {f"{n} alone": partial(run_on_one_thread, n) for n in programs if "bsscli" in n}
    seconds, before = race(rivals, repeats), mixture_sdr(case)
    for name, (_, like) in programs.items():
        yardstick = seconds[f"pyroomacoustics {PEER_NAMES[like]}"]
        ratio, gain = yardstick / seconds[name], judge(case, stems[name])[0] - before
        alone = f"{yardstick / seconds[f'{name} alone']:.1f}" if "bsscli" in name else "-"
        figures = f"{seconds[name]:.2f} {ratio:.1f} {alone} {megabytes[name]:.0f} {gain:.1f}"
        yield [case.mixture.shape[1], name, *figures.split()]


def _peak_megabytes(run: Callable[[int], object]) -> float:
    """Allocated during a short run, after one that loads and compiles whatever it needs."""
    run(1)
    tracemalloc.start()
    run(2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
