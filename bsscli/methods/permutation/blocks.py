"""Whole ranges of bins that agree among themselves, yet are swapped as one.

No single bin in such a range gains by changing. So the spectrum is cut into bands, and every swap
of two sources over every run of bands is scored by two cues:

- envelopes: how well each source's bands rise and fall together, near bands counting most;
- direction: how well one delay per source and microphone pair explains the phases of all bands.
  The delay is chosen anew for each swap and phases are never unwrapped, so any spacing will do.
  `responses` first removes what the microphones themselves add to the phases.
"""

from itertools import combinations, pairwise

import numpy as np

from bsscli.kernels.fourier import irfft
from bsscli.kernels.matching import best_sums
from bsscli.kernels.threads import parallel_map
from bsscli.methods.permutation.cues import Cues, unit
from bsscli.methods.permutation.responses import without_responses

BANDS = 40
KNEE_HERTZ = 1000  # bands are equally wide below it, and grow in proportion above
ENVELOPE_WEIGHT = 40  # against the direction's log-likelihood
ENVELOPE_REACH = 2  # bands
FAR_WEIGHT = 0.3  # of all bands alike, against the near ones
INDEPENDENT_HERTZ = 8  # how far apart two bins must be to give two measures of direction
MAX_CONCENTRATION = 8  # real rooms and heads are no pure delay, however steady their phases
DELAYS = 64
EVIDENCE = 2.0  # the least gain in score that justifies a swap
MAX_ROUNDS = 24


def order_blocks(cues: Cues, start: np.ndarray) -> np.ndarray:
    bins, sources, _ = cues.envelopes.shape
    edges = _band_edges(bins, cues.bin_hertz)
    affinity = _envelope_affinity(unit(cues.sums(start, edges)))
    phasors = np.take_along_axis(cues.phasors, start[..., None], axis=1)
    support = _delay_support(phasors, cues.bin_hertz, edges)
    order = np.tile(np.arange(sources), (len(edges) - 1, 1))
    swaps: dict[tuple[int, int], tuple[float, int, int, list[int]]] = {}
    moved = set(range(sources))
    for _ in range(MAX_ROUNDS):
        stale = [pair for pair in combinations(range(sources), 2) if moved.intersection(pair)]
        found = [_best_swap(affinity, support, *pair) for pair in stale]
        swaps.update(zip(stale, found, strict=True))
        moved = set()
        for gain, low, high, pair in sorted(swaps.values(), reverse=True):
            if gain > EVIDENCE and moved.isdisjoint(pair):
                moved.update(pair)
                for table in (order, support, affinity, affinity.transpose(2, 3, 0, 1)):
                    table[low:high, pair] = table[low:high, pair[::-1]]
        if not moved:
            break
    return np.take_along_axis(start, order.repeat(np.diff(edges), axis=0), axis=1)


def _best_swap(
    affinity: np.ndarray, support: np.ndarray, a: int, b: int
) -> tuple[float, int, int, list[int]]:
    """The run of bands in which sources `a` and `b` gain most by trading places."""
    # Only the affinities between a band inside the run and one outside it change.
    change = (
        affinity[:, a, :, b] + affinity[:, b, :, a] - affinity[:, a, :, a] - affinity[:, b, :, b]
    )
    below = np.zeros((len(change) + 1, len(change) + 1))
    below[1:, 1:] = change.cumsum(axis=0).cumsum(axis=1)
    inside = below.diagonal() + below.diagonal()[:, None] - below - below.T
    gains = below[:, -1] - below[:, -1:] - inside  # (start, stop)

    # For both sources: (source x pair, delay, edge), what the bands below an edge would trade.
    own = support[:, [a, b]].transpose(1, 2, 3, 0)
    traded = np.zeros((2 * own.shape[1], own.shape[2], len(below)), np.float32)
    np.cumsum(np.concatenate(own[::-1] - own), axis=2, out=traded[..., 1:])
    totals = np.concatenate(own.sum(axis=3, keepdims=True))
    gains += best_sums(totals - totals.max(axis=1, keepdims=True) - traded, traded)

    start, stop = divmod(int(np.triu(gains, 1).argmax()), len(gains))
    return gains[start, stop], start, stop, [a, b]


def _band_edges(bins: int, bin_hertz: float) -> np.ndarray:
    knee = KNEE_HERTZ / bin_hertz
    edges = knee * np.expm1(np.linspace(0, np.log1p(bins / knee), BANDS + 1))
    return np.unique(edges.round().astype(int))


def _envelope_affinity(envelopes: np.ndarray) -> np.ndarray:
    """Weighted correlations between the bands' mean envelopes: (band, source, band, source)."""
    bands = np.arange(len(envelopes))
    weights = np.exp(-abs(bands - bands[:, None]) / ENVELOPE_REACH) / (2 * ENVELOPE_REACH)
    weights += FAR_WEIGHT / BANDS
    np.fill_diagonal(weights, 0)
    return ENVELOPE_WEIGHT * weights[:, None, :, None] * np.tensordot(envelopes, envelopes, (2, 2))


def _delay_support(phasors: np.ndarray, bin_hertz: float, edges: np.ndarray) -> np.ndarray:
    """Von Mises log-likelihoods of the phases at likely delays: (band, source, pair, delay)."""
    bins, _, pairs = phasors.shape
    phasors = without_responses(phasors.astype(np.complex64), bin_hertz)
    # Neighbouring phases differ by a constant whatever the delay, so their scatter is the noise.
    steps = phasors * phasors[np.maximum(np.arange(bins) - 3, 0)].conj()
    steadiness = abs(np.add.reduceat(steps, edges[:-1])).mean(axis=1) / np.diff(edges)[:, None]
    concentration = np.sqrt(steadiness) * (2 - steadiness) / (1 + 1e-6 - steadiness)
    weights = concentration.clip(max=MAX_CONCENTRATION) * bin_hertz / INDEPENDENT_HERTZ / pairs

    size = 1 << (8 * bins).bit_length()  # delays in steps of about 1/8 cycle of the top bin
    circle = np.exp(2j * np.pi * np.arange(size) / size).astype(np.complex64)

    def support_of(pair: int) -> list[np.ndarray]:
        own = phasors[:, :, pair]
        correlation = irfft(own.T, size).max(axis=0)
        delays = np.argpartition(-correlation, min(DELAYS, size - 1))[:DELAYS]
        turns = circle[np.outer(np.arange(bins), delays) & (size - 1)]
        return [(own[low:high].T @ turns[low:high]).real for low, high in pairwise(edges)]

    support = np.stack(parallel_map(support_of, range(pairs)), axis=2)
    return (support * weights[:, None, :, None]).astype(np.float32)
