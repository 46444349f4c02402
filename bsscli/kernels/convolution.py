"""The sums of a partitioned convolution, one hop after another.

The filters are too large for the cache, and fetching them costs more than using them. But their
tails meet only sound that is some hops old. So each hop sums a few bins' tails for several hops.
"""

import numpy as np

from bsscli.kernels.jit import kernel
from bsscli.kernels.lanes import LANES, at, local, whole

BATCH = 8  # hops for which a tail is summed at once; it starts after as many parts


def in_blocks(spectra: np.ndarray) -> np.ndarray:
    """(..., bin) as (block, ..., lanes), each block's real parts before its imaginary ones."""
    *shape, bins = spectra.shape
    padded = np.zeros((*shape, bins + -bins % LANES), np.complex64)
    padded[..., :bins] = spectra
    pairs = np.moveaxis(padded.view(np.float32).reshape(*shape, -1, LANES, 2), -3, 0)
    return pairs.swapaxes(-1, -2).reshape(-1, *shape, 2 * LANES).view(np.complex64)


class PartitionedFilters:
    def __init__(self, spectra: np.ndarray) -> None:
        """`spectra` is (block, output, term, lanes). A term is one part of one channel."""
        self._spectra, self._uses = np.ascontiguousarray(spectra), 0
        self._tails = np.empty((BATCH, *spectra.shape[:2], LANES), np.complex64)  # a ring of sums

    def next(self, past: np.ndarray, newest: int, bins: int) -> np.ndarray:
        """(output, bin), from (block, part, channel, lanes). No hop may be left out."""
        (blocks, outputs, terms, _), channels = self._spectra.shape, past.shape[2]
        past, first = past.reshape(blocks, -1, LANES), newest * channels
        if first + terms > past.shape[1]:
            raise ValueError(f"Filters of {terms} terms are longer than the past.")
        result = np.empty((outputs, bins), np.complex64)
        _sum_terms(self._spectra, past, first, channels, self._uses, self._tails, result)
        self._uses += 1
        return result


@kernel
def _sum_terms(
    filters: np.ndarray,
    past: np.ndarray,
    newest: int,
    channels: int,
    uses: int,
    tails: np.ndarray,
    spectra: np.ndarray,
) -> None:
    blocks, outputs, terms, _ = filters.shape
    gains, heard, due = whole(filters), whole(past), whole(tails)
    head, sums = min(BATCH * channels, terms), local(np.complex64, BATCH)
    for block in range(blocks):
        for output in range(outputs):
            if uses == 0 or (uses + block) % BATCH == 0:
                for later in range(BATCH):
                    sums[later] = 0
                for term in range(head, terms):
                    gain = gains[block, output, term]
                    for later in range(BATCH):
                        sums[later] += gain * heard[block, newest + term - later * channels]
                for later in range(BATCH):
                    due[(uses + later) % BATCH, block, output] = sums[later]
            total = due[uses % BATCH, block, output]
            for term in range(head):
                total += gains[block, output, term] * heard[block, newest + term]
            at(spectra, block * LANES)[output] = total
