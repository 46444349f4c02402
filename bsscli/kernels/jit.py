"""Compiling the inner loops, and saying so when it happens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import numba
from numba.core import event

from bsscli.progress import COMPILING, OnProgress

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use, to code that other threads can run beside."""
    return _compiled(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """A kernel that may add in any order, which a sum needs in order to use SIMD."""
    return _compiled(function, fastmath={"contract", "reassoc"})


def _compiled(function: Function, fastmath: set[str]) -> Function:
    jit = partial(
        numba.njit, nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True
    )
    try:
        return jit(cache=True)(function)  # beside the source, or else in the user's cache folder
    except RuntimeError:  # neither can be written to
        return jit(function)


@contextmanager
def announcing_compilation(on_progress: OnProgress) -> Iterator[None]:
    """Report the COMPILING stage once, if a kernel used inside is not in the cache."""

    class Announcer(event.Listener):
        announced = False

        def on_start(self, _: object) -> None:
            if not self.announced:
                self.announced = True
                on_progress(COMPILING, 0, 1)

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield
