"""Single bins: each takes the order in which its envelopes best match those of the bins around."""

from functools import partial
from itertools import permutations

import numpy as np

from bsscli.kernels.smoothing import sum_of_neighbours
from bsscli.kernels.threads import parallel_map, pieces
from bsscli.methods.permutation.cues import Cues, unit

PASSES = 2
REACHES_HERTZ = (30, 250)  # neighbourhoods as wide as a partial, and as a formant
WHOLE_SPECTRUM_WEIGHT = 0.5  # of all bins' envelope, beside each neighbourhood's
# A change must beat chance: the correlation of unrelated envelopes is near 1 / sqrt(frames).
EVIDENCE = 1.0
MOST_ENUMERATED = 4  # sources; past this, N! orders cost more than an assignment solver


def order_bins(cues: Cues) -> np.ndarray:
    bins, sources, frames = cues.envelopes.shape
    order = np.tile(np.arange(sources), (bins, 1))
    inertia = EVIDENCE / np.sqrt(frames) * np.eye(sources)
    for _ in range(PASSES):
        before, order = order, best_orders(_agreement(cues, order) + inertia)
        if np.array_equal(before, order):
            break
    return order


def _agreement(cues: Cues, order: np.ndarray) -> np.ndarray:
    """(bin, place, output): how well an output matches what the bins around have in a place."""
    envelopes = cues.reordered(order).envelopes
    bins, sources, frames = envelopes.shape
    overall = WHOLE_SPECTRUM_WEIGHT * unit(envelopes.sum(axis=0))
    reaches = [max(3, round(hertz / cues.bin_hertz)) for hertz in REACHES_HERTZ]
    sums = parallel_map(partial(sum_of_neighbours, envelopes.reshape(bins, -1)), reaches)

    def agreement_in(band: slice) -> np.ndarray:
        expected = overall + sum(unit(each[band].reshape(-1, sources, frames)) for each in sums)
        return expected @ cues.envelopes[band].swapaxes(1, 2)

    return np.concatenate(parallel_map(agreement_in, pieces(bins, sources * frames)))


def best_orders(scores: np.ndarray) -> np.ndarray:
    """For each (place, output) matrix of scores, the order with the highest total."""
    sources = scores.shape[1]
    if sources > MOST_ENUMERATED:
        from scipy.optimize import linear_sum_assignment  # slow to import

        return np.array([linear_sum_assignment(score, maximize=True)[1] for score in scores])
    orders = np.array(list(permutations(range(sources))))
    return orders[scores[:, np.arange(sources), orders].sum(axis=2).argmax(axis=1)]
