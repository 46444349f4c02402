"""Compiling on a second core.

numba compiles one kernel at a time in a process. So a first run starts another, which puts into
the cache the kernels of the default recipe. It does the iteration's while this one does the FFT.
Then it goes back from the one that is needed last, so the two meet wherever their speeds have it.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from bsscli.kernels import filtering, likelihood, matching, matrices, nmf, sinkhorn, smoothing
from bsscli.kernels.few_channels import FEW
from bsscli.kernels.fused import improve_and_demix
from bsscli.kernels.jit import announcing_compilation
from bsscli.kernels.lanes import scratch
from bsscli.kernels.threads import available_threads
from bsscli.startup import tune_process


@contextmanager
def compiling_ahead(sources: int | None = None) -> Iterator[None]:
    """Start that process if a kernel used inside is not in the cache. It ends with the block.

    `sources` is their number, if a demixing is to have as many as there are channels.
    """
    has_spare_core, nowhere = available_threads() > 1, subprocess.DEVNULL
    # With this process's path, so that it finds the same package.
    code = f"import sys; sys.path[:] = {sys.path!a}; import {__name__} as m; m.prepare({sources})"

    def start(*_: object) -> None:
        if has_spare_core:
            with suppress(OSError):  # it only saves time
                command = [sys.executable, "-c", code]
                helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                ending.callback(ending.enter_context(helper).kill)

    with ExitStack() as ending, announcing_compilation(start):
        yield


def prepare(sources: int | None) -> None:
    tune_process()
    ones = np.ones((2, 2), np.float32)
    if sources and sources <= FEW:
        rows, power = matrices.identity(sources, 2), np.stack([ones] * sources)
        turns = [(n, n) for n in range(sources)]
        blocks = scratch(np.complex64, 1, 2, sources)
        blocks.fill(1)
        improve_and_demix(rows, blocks, ones[0], [ones] * sources, turns, power)
    filtering.filter_spectra(ones[None], ones[:, None])
    smoothing.smooth_bins(likelihood.raised(ones, 1), 1)
    matrices.multiply(*[matrices.identity(1, 1)] * 2)
    matching.best_sums(ones[None], ones[None])
    matching.agreement(ones[None], np.arange(2)[None], [1], ones)
    matrices.inverse(matrices.identity(1, 1))
    likelihood.gaussian_cost(ones, ones)
    sinkhorn.sinkhorn_marginal(ones, ones, 1.0, 1.0, 0.5, True, 1, ones.copy())
    nmf.nmf_sums(ones, ones, ones, 1.0, for_bases=True)
