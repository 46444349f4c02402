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


def order_blocks(cues: Cues) -> np.ndarray:
    bins, sources, _ = cues.envelopes.shape
    edges = _band_edges(bins, cues.bin_hertz)
    affinity, support = _envelope_affinity(cues, edges), _delay_support(cues, edges)
    order = np.tile(np.arange(sources), (len(edges) - 1, 1))
    swaps: dict[tuple[int, int], tuple[float, int, int, list[int]]] = {}
    moved = set(range(sources))
    for _ in range(MAX_ROUNDS):
        stale = [pair for pair in combinations(range(sources), 2) if moved.intersection(pair)]
        found = parallel_map(lambda pair: _best_swap(affinity, support, *pair), stale)
        swaps.update(zip(stale, found, strict=True))
        moved = set()
        for gain, start, stop, pair in sorted(swaps.values(), reverse=True):
            if gain > EVIDENCE and moved.isdisjoint(pair):
                moved.update(pair)
                for table in (order, support, affinity, affinity.transpose(2, 3, 0, 1)):
                    table[start:stop, pair] = table[start:stop, pair[::-1]]
        if not moved:
            break
    return order.repeat(np.diff(edges), axis=0)


def _best_swap(
    affinity: np.ndarray, support: np.ndarray, a: int, b: int
) -> tuple[float, int, int, list[int]]:
    """The run of bands in which sources `a` and `b` gain most by trading places."""
    start, stop = np.triu_indices(len(support) + 1, 1)

    # Only the affinities between a band inside the run and one outside it change.
    change = (
        affinity[:, a, :, b] + affinity[:, b, :, a] - affinity[:, a, :, a] - affinity[:, b, :, b]
    )
    below = np.pad(change.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    inside = below[stop, stop] - below[start, stop] - below[stop, start] + below[start, start]
    gains = below[stop, -1] - below[start, -1] - inside

    traded = np.pad((support[:, b] - support[:, a]).cumsum(axis=0), ((1, 0), (0, 0), (0, 0)))
    traded = traded[stop] - traded[start]
    for source, sign in ((a, 1), (b, -1)):
        total = support[:, source].sum(axis=0)  # (pair, delay)
        gains += ((total + sign * traded).max(axis=2) - total.max(axis=1)).sum(axis=1)

    best = gains.argmax()
    return gains[best], start[best], stop[best], [a, b]


def _band_edges(bins: int, bin_hertz: float) -> np.ndarray:
    knee = KNEE_HERTZ / bin_hertz
    edges = knee * np.expm1(np.linspace(0, np.log1p(bins / knee), BANDS + 1))
    return np.unique(edges.round().astype(int))


def _envelope_affinity(cues: Cues, edges: np.ndarray) -> np.ndarray:
    """Weighted correlations between the bands' mean envelopes: (band, source, band, source)."""
    envelopes = unit(np.add.reduceat(cues.envelopes, edges[:-1]))
    bands = np.arange(len(envelopes))
    weights = np.exp(-abs(bands - bands[:, None]) / ENVELOPE_REACH) / (2 * ENVELOPE_REACH)
    weights += FAR_WEIGHT / BANDS
    np.fill_diagonal(weights, 0)
    return ENVELOPE_WEIGHT * weights[:, None, :, None] * np.tensordot(envelopes, envelopes, (2, 2))


def _delay_support(cues: Cues, edges: np.ndarray) -> np.ndarray:
    """Von Mises log-likelihoods of the phases at likely delays: (band, source, pair, delay)."""
    bins, _, pairs = cues.phasors.shape
    by_pair = np.split(cues.phasors, pairs, axis=2)
    phasors = np.dstack(parallel_map(lambda own: without_responses(own, cues.bin_hertz), by_pair))
    # Neighbouring phases differ by a constant whatever the delay, so their scatter is the noise.
    steps = phasors * phasors[np.maximum(np.arange(bins) - 3, 0)].conj()
    steadiness = abs(np.add.reduceat(steps, edges[:-1])).mean(axis=1) / np.diff(edges)[:, None]
    concentration = np.sqrt(steadiness) * (2 - steadiness) / (1 + 1e-6 - steadiness)
    weights = concentration.clip(max=MAX_CONCENTRATION) * cues.bin_hertz / INDEPENDENT_HERTZ / pairs

    size = 1 << (8 * bins).bit_length()  # delays in steps of about 1/8 cycle of the top bin
    circle = np.exp(2j * np.pi * np.arange(size) / size).astype(np.complex64)

    def support_of(pair: int) -> list[np.ndarray]:
        own = phasors[:, :, pair].astype(np.complex64)
        correlation = np.fft.irfft(own.T, size, norm="ortho").max(axis=0)
        delays = np.argpartition(-correlation, min(DELAYS, size - 1))[:DELAYS]
        turns = circle[np.outer(np.arange(bins), delays) & (size - 1)]
        return [(own[low:high].T @ turns[low:high]).real for low, high in pairwise(edges)]

    support = np.stack(parallel_map(support_of, range(pairs)), axis=2)
    return (support * weights[:, None, :, None]).astype(np.float32)
