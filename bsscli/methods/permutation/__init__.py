"""The permutation problem: each bin is solved alone, so its sources may come in any order.

`cues` measures what tells sources apart, `bins` mends single bins and `blocks` whole ranges.
An *order* is (bin, source): the output that each source's place should take, in each bin.
"""

import numpy as np

from bsscli.methods.engine import Engine
from bsscli.methods.permutation.bins import order_bins
from bsscli.methods.permutation.blocks import order_blocks
from bsscli.methods.permutation.cues import Cues, measure_cues

MIN_FRAMES = 40  # with fewer, an envelope says too little to act on


def solve_permutation(engine: Engine, bin_hertz: float) -> None:
    """Put the engine's outputs in the same order in every bin."""
    if engine.sources < 2 or engine.mixture.frames < MIN_FRAMES:
        return
    order = best_order(measure_cues(engine, bin_hertz))
    engine.rows[:] = np.take_along_axis(engine.rows, order.T[:, None], axis=0)


def best_order(cues: Cues) -> np.ndarray:
    """The order, (bin, source), in which the cues agree best across the spectrum."""
    bins, sources, _ = cues.envelopes.shape
    order = np.tile(np.arange(sources), (bins, 1))
    # Bins first, so that the bands are pure; bins again, to find the blocks' exact ends.
    return order_bins(cues, order_blocks(cues, order_bins(cues, order)))
