"""Single bins: each takes the order in which its envelopes best match those of the bins around."""

from itertools import permutations

import numpy as np

from bsscli.kernels.matching import agreement, assignments
from bsscli.methods.permutation.cues import Cues, unit

PASSES = 2
REACHES_HERTZ = (30, 250)  # neighbourhoods as wide as a partial, and as a formant
WHOLE_SPECTRUM_WEIGHT = 0.5  # of all bins' envelope, beside each neighbourhood's
# A change must beat chance: the correlation of unrelated envelopes is near 1 / sqrt(frames).
EVIDENCE = 1.0
MOST_ENUMERATED = 4  # sources; past this, N! orders cost more than an assignment solver


def order_bins(cues: Cues, start: np.ndarray) -> np.ndarray:
    """The order after some passes. A bin keeps its place in `start` unless there is evidence."""
    _, sources, frames = cues.envelopes.shape
    reaches = [max(3, round(hertz / cues.bin_hertz)) for hertz in REACHES_HERTZ]
    order, inertia = start, EVIDENCE / np.sqrt(frames) * np.eye(sources)[start]
    for _ in range(PASSES):
        overall = WHOLE_SPECTRUM_WEIGHT * unit(cues.sums(order, [0, len(order)])[0])
        scores = agreement(cues.envelopes, order, reaches, overall)
        before, order = order, best_orders(scores + inertia)
        if np.array_equal(before, order):
            break
    return order


def best_orders(scores: np.ndarray) -> np.ndarray:
    """For each (place, output) matrix of scores, the order with the highest total."""
    sources = scores.shape[1]
    if sources > MOST_ENUMERATED:
        return assignments(scores)
    orders = np.array(list(permutations(range(sources))))
    return orders[scores[:, np.arange(sources), orders].sum(axis=2).argmax(axis=1)]
