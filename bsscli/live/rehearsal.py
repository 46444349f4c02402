"""A run on made-up sound, so that every kernel is compiled and loaded before the real one."""

from collections.abc import Callable
from functools import cache

import numpy as np

from bsscli.kernels.threads import limit_threads
from bsscli.live.convolver import Convolver, partitioned
from bsscli.live.learner import Learner
from bsscli.live.post_filter import PostFilter
from bsscli.live.setup import Setup

RATE, SECONDS, TURN = 8000, 8, 0.4
LATENCY = 160  # samples
LAG, BLEED = 20, 0.3  # samples from each microphone to the next; and the gain


def rehearse(new_learner: Callable[[Setup], Learner], setup: Setup) -> None:
    channels = min(setup.channels, 2 if setup.debleeds else 5)  # more use no other kernels
    outputs = min(setup.outputs, channels - (setup.outputs < setup.channels))
    _rehearse(new_learner, Setup(channels, RATE, setup.mode, outputs, LATENCY, strength=1))


@cache
def _rehearse(new_learner: Callable[[Setup], Learner], setup: Setup) -> None:
    silence = np.zeros((setup.channels, setup.hop))
    convolver = Convolver(setup.channels, setup.outputs, setup.hop, setup.hop, RATE)
    convolver.fade_to(partitioned(np.zeros((setup.outputs, *silence.shape)), setup.hop))
    convolver.process(silence)
    if setup.debleeds:
        PostFilter(setup).process(silence, silence)

    learner, places = new_learner(setup), np.arange(setup.channels)
    turns = np.arange(SECONDS * RATE)[:, None] // round(TURN * RATE) % setup.channels == places
    own = np.random.default_rng(0).standard_normal(turns.shape) * (turns + 1e-3)
    heard = own + sum(BLEED * np.roll(own, (n * LAG, n), axis=(0, 1)) for n in places[1:])
    with limit_threads(1):
        if learner.learn(heard[: learner.span], learner.span):
            learner.taps(LAG)
            learner.spill()
