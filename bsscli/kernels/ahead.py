"""Compiling on a second core.

numba compiles one kernel at a time in a process. So a first run starts another, which puts into
the cache the kernels of the default recipe. It begins with the one that is needed last, so the two
meet wherever their speeds have it.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from bsscli.kernels import filtering, likelihood, matching, matrices, nmf, sinkhorn, smoothing
from bsscli.kernels.jit import announcing_compilation
from bsscli.kernels.threads import available_threads


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Start that process if a kernel used inside is not in the cache. It ends with the block."""
    has_spare_core, nowhere = available_threads() > 1, subprocess.DEVNULL
    # With this process's path, so that it finds the same package.
    code = f"import sys; sys.path[:] = {sys.path!a}; import {__name__} as m; m.compile_later_ones()"

    def start(*_: object) -> None:
        if has_spare_core:
            with suppress(OSError):  # it only saves time
                command = [sys.executable, "-c", code]
                helper = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
                ending.callback(ending.enter_context(helper).kill)

    with ExitStack() as ending, announcing_compilation(start):
        yield


def compile_later_ones() -> None:
    ones = np.ones((2, 2), np.float32)
    filtering.filter_spectra(ones[None], ones[:, None])
    smoothing.smooth_bins(likelihood.raised(ones, 1), 1)
    matching.best_sums(ones[None], ones[None])
    matching.agreement(ones[None], np.arange(2)[None], [1], ones)
    matrices.inverse(matrices.identity(1, 1))
    likelihood.gaussian_cost(ones, ones)
    sinkhorn.sinkhorn_marginal(ones, ones, 1.0, 1.0, 0.5, True, 1, ones.copy())
    nmf.nmf_sums(ones, ones, ones, 1.0, for_bases=True)
