"""The lag between two files as a function of time: a slow curve, with jumps where samples are lost.

It is the robust least-squares fit to the growths that pairs of blocks measured:

    minimise  Σ_pairs weight · ρ(lag(later) - lag(earlier) - growth)  +  Σ_knots (bend / wander)²

with Cauchy's ρ. Near pairs come first, and their fit tells which distant pairs to believe. The
distant ones then keep small errors from adding up along an hour.
"""

import math

import numpy as np

from bsscli.pipeline.align.double_correlation import Pairs
from bsscli.pipeline.align.low_band import RATE
from bsscli.pipeline.align.matching import Matches

KNOT_SPACING = 10 * RATE
MOST_KNOTS = 600
WANDER = 0.1e-6  # a clock's rate is taken to change by this in a second, as a random walk
REACHES = (8 * RATE, 64 * RATE, 512 * RATE, math.inf)  # how far apart pairs lie in each round
ITERATIONS = 5
PAIRS_A_BLOCK = 8  # about so many weighty pairs share each block's error
LEAST_SCATTER = 1e-6 * RATE  # a microsecond, so that exact copies leave the weights finite

DRIFTS = np.arange(-400, 401, 2) * 1e-6  # those that are tried for a start
SMALLEST_JUMP = 0.15e-3 * RATE  # a smaller one cannot be told from a nod; the curve absorbs it
CERTAIN_JUMP = RATE  # no two paths of sound differ by so much, even through a loudspeaker
JUMP_SIMILARITY = 0.75  # a source must sound this much the same after a jump as before it
JUMP_MAJORITY = 4  # the weight of pairs that see a jump, over that of pairs that see none


def rough_drift(pairs: Pairs) -> float:
    """The steady growth of the lag that most pairs agree on, for each sample.

    Near pairs count for more, as they are less likely to span a jump.
    """
    if not pairs:
        return 0.0
    some = pairs[np.arange(0, len(pairs), -(-len(pairs) // 4000))]
    errors = (some.growths - np.outer(DRIFTS, some.distances)) / (SMALLEST_JUMP / 3)
    return float(DRIFTS[np.argmax(1 / (1 + errors**2) @ (some.weights / some.distances))])


class LagCurve:
    """Times and lags are in samples of the low band. The lag is known only up to a constant."""

    def __init__(self, pairs: Pairs, matches: Matches, drift: float) -> None:
        self._pairs = pairs
        first, last = pairs.times[pairs.earlier.min()], pairs.times[pairs.later.max()]
        count = min(math.ceil((last - first) / KNOT_SPACING) + 1, MOST_KNOTS)
        self.knots = np.linspace(first, last, count)
        self.lags = drift * self.knots  # (knot,), without the jumps
        self.scatter = 0.0  # the pairs' typical error

        changes = np.diff(matches.lags) - drift * np.diff(matches.times)
        are_certain = abs(changes) > CERTAIN_JUMP
        self.jump_times = (matches.times[1:] + matches.times[:-1])[are_certain] / 2  # in order
        self.jump_sizes = changes[are_certain]

        for reach in REACHES:
            near = pairs[pairs.distances <= max(reach, pairs.distances.min())]
            witnesses = pairs[pairs.distances <= np.clip(reach, REACHES[1], REACHES[2])]
            self._fit(near)
            if self._drop_refuted(pairs[pairs.distances <= max(reach, REACHES[1])]):
                self._fit(near)
            if self._find_jumps(witnesses):
                self._fit(near)

    @property
    def drift(self) -> float:
        """The mean growth of the lag for each sample, jumps aside."""
        return float((self.lags[-1] - self.lags[0]) / (self.knots[-1] - self.knots[0]))

    def smooth_part(self, times: np.ndarray) -> np.ndarray:
        """Beyond the knots, it goes on at the mean drift."""
        beyond = times - np.clip(times, self.knots[0], self.knots[-1])
        return np.interp(times, self.knots, self.lags) + self.drift * beyond

    def __call__(self, times: np.ndarray) -> np.ndarray:
        jumped = np.cumsum([0, *self.jump_sizes])
        return self.smooth_part(times) + jumped[np.searchsorted(self.jump_times, times)]

    def errors(self, pairs: Pairs) -> np.ndarray:
        lags = self(pairs.times)
        return pairs.growths - (lags[pairs.later] - lags[pairs.earlier])

    def _fit(self, pairs: Pairs) -> None:
        """Iteratively reweighted least squares, for the knots' lags and the jumps' sizes."""
        knots = len(self.knots)
        unknowns = knots + len(self.jump_times) + 1
        columns, factors = self._design(pairs)
        cells = (columns[:, :, None] * unknowns + columns[:, None, :]).ravel()
        spacing = self.knots[1] - self.knots[0]
        bends = np.diff(np.eye(knots, unknowns), 2, axis=0) / spacing
        stiffness = bends.T @ bends / (WANDER**2 * spacing / RATE)
        for _ in range(ITERATIONS):
            errors = self.errors(pairs)
            # From the lower quartile, for most pairs may span jumps that are yet to be found.
            quartile = np.quantile(abs(errors), 0.25, weights=pairs.weights, method="inverted_cdf")
            self.scatter = float(np.clip(2 * quartile, LEAST_SCATTER, SMALLEST_JUMP / 3))
            weights = pairs.weights / pairs.weights.mean() / PAIRS_A_BLOCK
            weighted = factors * (weights / (self.scatter**2 + (errors / 4) ** 2))[:, None]
            products = (weighted[:, :, None] * factors[:, None, :]).ravel()
            normal = np.bincount(cells, products, unknowns**2).reshape(unknowns, unknowns)
            gradient = np.bincount(columns.ravel(), (weighted * errors[:, None]).ravel(), unknowns)
            gradient -= stiffness[:, :knots] @ self.lags
            # The slight damping leaves alone whatever no pair measures.
            change = np.linalg.solve(normal + stiffness + 1e-6 * np.eye(unknowns), gradient)
            self.lags += change[:knots]
            self.jump_sizes += np.diff(change[knots:])

    def _design(self, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """Each pair's six unknowns, and their factors in its growth: (pair, 6).

        A block's lag is a blend of two knots, plus the offset of its section between jumps.
        """
        place = np.interp(pairs.times, self.knots, np.arange(len(self.knots)))
        knot = np.minimum(place.astype(int), len(self.knots) - 2)
        section = len(self.knots) + np.searchsorted(self.jump_times, pairs.times)
        columns = np.stack([knot, knot + 1, section], axis=1)
        factors = np.stack([knot + 1 - place, place - knot, np.ones_like(place)], axis=1)
        return (
            np.hstack([columns[pairs.later], columns[pairs.earlier]]),
            np.hstack([factors[pairs.later], -factors[pairs.earlier]]),
        )

    def _find_jumps(self, pairs: Pairs) -> bool:
        """Add a jump wherever the pairs that span a moment agree on one error. True if any."""
        tolerance = max(SMALLEST_JUMP, 6 * self.scatter)
        untried = np.ones(len(pairs.times), bool)  # each stands for the moment after its block
        found = False
        errors = self.errors(pairs)
        while True:
            fits = abs(errors) < tolerance
            signed = np.where(fits, -JUMP_MAJORITY, 1) * pairs.weights
            doubts = _sum_spanning(pairs, signed / pairs.distances)
            suspects = np.flatnonzero(
                untried & (doubts > 1e-12) & (_sum_spanning(pairs, signed) > 0)
            )
            for block in suspects[np.argsort(-doubts[suspects])]:
                untried[block] = False
                spanning = (pairs.earlier <= block) & (block < pairs.later)
                if size := _agreed_error(pairs[spanning], errors[spanning], tolerance):
                    self._add_jump(pairs.times[block : block + 2].mean(), size)
                    errors, found = self.errors(pairs), True
                    break
            else:
                return found

    def _drop_refuted(self, pairs: Pairs) -> bool:
        """Remove each jump that the pairs across it speak against. True if any.

        Where near pairs happen to join two different talkers, their paths differ as if by a jump.
        """
        tolerance, errors = max(SMALLEST_JUMP, 6 * self.scatter), self.errors(pairs)
        stays = np.ones(len(self.jump_times), bool)
        for n, (time, size) in enumerate(zip(self.jump_times, self.jump_sizes, strict=True)):
            across = (pairs.times[pairs.earlier] <= time) & (time < pairs.times[pairs.later])
            with_it, without = (across & (abs(errors + e) < tolerance) for e in (0, size))
            is_small = abs(size) < 2 * tolerance  # so that both would fit
            stays[n] = is_small or pairs.weights[with_it].sum() >= pairs.weights[without].sum()
        self.jump_times, self.jump_sizes = self.jump_times[stays], self.jump_sizes[stays]
        return not stays.all()

    def _add_jump(self, time: float, size: float) -> None:
        at = np.searchsorted(self.jump_times, time)
        self.jump_times = np.insert(self.jump_times, at, time)
        self.jump_sizes = np.insert(self.jump_sizes, at, size)


def weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def _sum_spanning(pairs: Pairs, values: np.ndarray) -> np.ndarray:
    """(block,): the sum over the pairs that span the moment after each block."""
    count = len(pairs.times)
    begun, ended = (np.bincount(blocks, values, count) for blocks in (pairs.earlier, pairs.later))
    return np.cumsum(begun - ended)


def _agreed_error(pairs: Pairs, errors: np.ndarray, tolerance: float) -> float:
    """The jump that these pairs across one moment show, or 0 if they do not make a case for one."""
    are_similar = (pairs.similarities > JUMP_SIMILARITY) & (abs(errors) >= tolerance)
    if not are_similar.any():
        return 0
    agreement = abs(errors[are_similar, None] - errors) < tolerance / 2
    agreeing = agreement[np.argmax(agreement @ (pairs.weights / pairs.distances))]
    witnesses = pairs[agreeing & are_similar]
    against = pairs.weights[abs(errors) < tolerance].sum()
    if (
        min(len(set(witnesses.earlier)), len(set(witnesses.later))) < 2
        or witnesses.weights.sum() < JUMP_MAJORITY * against
    ):
        return 0
    return weighted_median(errors[agreeing], pairs.weights[agreeing])
