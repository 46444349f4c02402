"""One Gauss-Newton step on the tracks' gains, solved by preconditioned conjugate gradients.

What is left of track n is `x[n] - g[n] Σ_k exp(β[n, k]) A[n, k] * (x[k] / g[k])`, and each cell of
it weighs the inverse of its local power. The paths' scales `β` move with the gains: only moments
at which two sources sound together tell one from the other, so taking turns would hardly converge.

`log g` has a value for each knot. It is a mix of the track's features plus a free curve of little
total variation. The unknowns lie in one vector: the features' weights, `β`, and the free curves.
"""

import numpy as np

from bsscli.dsp.stft import HANN_POWER, Stft, local_power, quick_size
from bsscli.kernels import matrices
from bsscli.kernels.fourier import irfft, rfft
from bsscli.kernels.threads import parallel_map
from bsscli.pipeline.estimate.bleed.block import Block
from bsscli.pipeline.estimate.bleed.paths import Paths, unit_diagonal

KNOT_SAMPLES = 32
STFT = Stft.of_about(8 * KNOT_SAMPLES)
FLOOR = 1e-3  # of a bin's mean power, under what is left
STEP_COST, SMALL_STEP = 400.0, 1e-4  # nats for each neper of change; less than this is none
CURVE_HOLD, FEATURE_HOLD, SCALE_HOLD = 0.3, 300.0, 1.0  # the precisions of the priors
RINGING = 2.0  # knots², over which a path spreads a change of its source's gain
CG_STEPS = 4


class Residual:
    """What some paths leave of a block under some gains, and how that changes with them."""

    def __init__(self, block: Block, paths: Paths, log_gains: np.ndarray | None = None) -> None:
        if log_gains is None:
            log_gains = np.zeros((len(paths.mixing), -(-len(block.samples) // KNOT_SAMPLES)))
        self._length, self._stft, self.log_gains = len(block.samples), paths.stft, log_gains
        self.block = block
        rows = matrices.inverse(paths.mixing)
        self._filters = matrices.identity(*rows.shape[1:]) - rows / rows.diagonal().T[:, None]
        taps, half = np.fft.irfft(self._filters), paths.stft.fft_size // 2
        self._size = quick_size(self._length + 2 * half, at_least=True)
        taps *= np.sqrt(self._size)
        padded = np.zeros((*taps.shape[:2], self._size), np.float32)
        padded[..., :half], padded[..., -half:] = taps[..., :half], taps[..., half:]
        # `A`: (track, source, bin)
        self._responses = np.array(parallel_map(self._spectra, padded))

        self._gains = np.exp(self._at_samples(log_gains))  # (track, sample), as are the next
        self._plain = block.samples.T / self._gains
        self._parts = self._responses * self._spectra(self._plain)
        self._bleed = self._gains * self._samples(self._parts.sum(axis=1))
        self.left = STFT.analyse(block.samples - self._bleed.T)
        power = np.array([local_power(each) for each in self.left])
        power += FLOOR * power.mean(axis=1, keepdims=True) + 1e-20
        is_whole = STFT.frames_with(block.missing).sum(axis=0)[:, None] == 0
        self._weights = is_whole / power
        self.cost = float(np.mean(is_whole * np.log(power)))  # nats for each cell

    def unsteadiness(self, frames: int) -> float:
        """The largest share of any track's cost that a gain for every so many frames would end."""
        bleed, starts = STFT.analyse(self._bleed.T), np.arange(0, self.left.shape[1], frames)
        pull, precision = (
            np.add.reduceat((self._weights * (x * bleed.conj()).real).sum(axis=2), starts, axis=1)
            for x in (self.left, bleed)
        )
        return float((pull**2 / (precision + 1)).sum(axis=1).max() / self.left[0].size)

    def pull(self, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Jᵀ W spectra`: on the knots (track, knot), and on `β` (track, source)."""
        weighted = HANN_POWER * STFT.synthesise(self._weights * spectra, self._length).T
        whole = self._spectra(self._gains * weighted)
        back = self._samples((self._responses * whole[:, None].conj()).sum(axis=0).conj())
        starts = np.arange(0, self._length, KNOT_SAMPLES)
        knots = np.add.reduceat(weighted * self._bleed - self._plain * back, starts, axis=1)
        scales = (self._parts.view(np.float32) @ whole.view(np.float32)[..., None])[..., 0]
        return knots.astype(float), scales.astype(float) * 2

    def push(self, knots: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """`J`: the change of the bleed's spectra."""
        change = self._at_samples(knots)
        whole = (scales[:, None].astype(np.float32) @ self._parts.view(np.float32))[:, 0]
        moved = (self._responses * self._spectra(change * self._plain)).sum(axis=1)
        through = self._samples(whole.view(np.complex64) - moved)
        return STFT.analyse((change * self._bleed + self._gains * through).T)

    def couplings(self) -> np.ndarray:
        """(track, source, knot): roughly, the precision of `log g[n] - log g[k] + β[n, k]`."""
        bins = self._filters.shape[2]
        firsts = np.arange(STFT.bins) * bins // STFT.bins
        passed = np.add.reduceat(abs(self._filters) ** 2, firsts, 2) / np.diff(firsts, append=bins)
        heard = abs(STFT.analyse(self._plain.T)) ** 2
        frames = np.einsum("nkf,ntf,ktf->nkt", passed, self._weights, heard)
        nearest = (np.arange(self.log_gains.shape[1]) * KNOT_SAMPLES + STFT.hop // 2) // STFT.hop
        shares = np.exp(2 * self.log_gains)[:, None] * KNOT_SAMPLES / STFT.hop
        return np.asarray(frames[..., nearest] * shares)

    def rescaled(self, scales: np.ndarray) -> Paths:
        filters = self._filters * np.exp(scales.clip(-1, 1), dtype=np.float32)[..., None]
        rows = matrices.identity(*filters.shape[1:]) - filters
        return Paths(self._stft, unit_diagonal(matrices.inverse(rows)))

    def _at_samples(self, knots: np.ndarray) -> np.ndarray:
        return knots.astype(np.float32).repeat(KNOT_SAMPLES, axis=1)[:, : self._length]

    def _spectra(self, samples: np.ndarray) -> np.ndarray:
        return rfft(samples, self._size)

    def _samples(self, spectra: np.ndarray) -> np.ndarray:
        return irfft(spectra, self._size)[:, : self._length]


class _RoughCurvature:
    """The curvature as if paths took no time. That is banded, but for the few shared unknowns."""

    def __init__(self, couplings: np.ndarray, features: np.ndarray, stiffness: np.ndarray) -> None:
        from scipy.linalg import cholesky_banded

        self._couplings, self._features = couplings, features
        tracks, knots, count = features.shape
        self._ringing = RINGING * couplings.sum(axis=0)[:, 1:]
        self.hold = np.r_[np.full(tracks * count, FEATURE_HOLD), np.full(tracks**2, SCALE_HOLD)]
        both, ties = couplings + couplings.swapaxes(0, 1), (stiffness + self._ringing).T
        band = np.zeros((tracks + 1, knots, tracks))  # the tracks of one knot lie together
        band[0], band[-1, :-1] = both.sum(axis=1).T + CURVE_HOLD, -ties
        band[0, 1:] += ties
        band[0, :-1] += ties
        for gap in range(1, tracks):
            band[gap, :, :-gap] = -both.diagonal(gap)
        self._factor = cholesky_banded(band.reshape(tracks + 1, -1), lower=True)
        units = np.eye(len(self.hold), len(self.hold) + tracks * knots)
        rows = np.array([self.pack(*self.times(*self.unpack(unit))) for unit in units])
        shared, border = np.hsplit(rows, [len(self.hold)])
        self._through = self._solve_curves(border)
        self._schur = np.linalg.inv(shared + np.diag(self.hold) - border @ self._through.T)

    def unpack(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`log g` and `β`."""
        tracks, knots, count = self._features.shape
        weights, scales, curves = np.split(unknowns, [tracks * count, len(self.hold)])
        mixed = (self._features @ weights.reshape(tracks, count, 1))[..., 0]
        return mixed + curves.reshape(tracks, knots), scales.reshape(tracks, tracks)

    def pack(self, knots: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """The transpose of `unpack`."""
        return np.r_[(knots[:, None] @ self._features).ravel(), scales.ravel(), knots.ravel()]

    def times(self, knots: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gaps = self._couplings * (knots[:, None] - knots + scales[..., None])
        return gaps.sum(axis=1) - gaps.sum(axis=0) + _bend(self._ringing, knots), gaps.sum(axis=2)

    def solve(self, pulls: np.ndarray) -> np.ndarray:
        shared, curves = np.split(pulls, [len(self.hold)])
        shared = self._schur @ (shared - self._through @ curves)
        return np.r_[shared, self._solve_curves(curves[None])[0] - shared @ self._through]

    def _solve_curves(self, rows: np.ndarray) -> np.ndarray:
        from scipy.linalg import cho_solve_banded

        tracks, knots, _ = self._features.shape
        columns = rows.reshape(-1, tracks, knots).swapaxes(1, 2).reshape(len(rows), -1).T
        solved = cho_solve_banded((self._factor, True), columns, check_finite=False)
        return np.asarray(solved.T.reshape(-1, knots, tracks).swapaxes(1, 2).reshape(len(rows), -1))


def _bend(stiffness: np.ndarray, curves: np.ndarray) -> np.ndarray:
    return -np.diff(stiffness * np.diff(curves), prepend=0, append=0)


def gain_step(
    residual: Residual, features: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Paths]:
    """The new `log g`, the steps of its free curves, and the paths at their new scales.

    `features` is (track, knot, feature). The last `steps` turn the total variation into a square.
    """
    stiffness, now = STEP_COST / (abs(steps) + SMALL_STEP), residual.log_gains
    rough = _RoughCurvature(residual.couplings(), features, stiffness)
    shared = len(rough.hold)

    def curvature(unknowns: np.ndarray, origin: np.ndarray | float = 0) -> np.ndarray:
        (knots, scales), curves = rough.unpack(unknowns), unknowns[shared:].reshape(now.shape)
        prior = CURVE_HOLD * curves + _bend(stiffness, curves)
        data = rough.pack(*residual.pull(residual.push(knots - origin, scales)))
        return np.asarray(data + np.r_[rough.hold * unknowns[:shared], prior.ravel()])

    unknowns = rough.solve(rough.pack(*rough.times(now, np.zeros((len(now), len(now))))))
    gradient = rough.pack(*residual.pull(residual.left)) - curvature(unknowns, now)
    direction, last = np.zeros_like(unknowns), 1.0
    for _ in range(CG_STEPS):
        guess = rough.solve(gradient)
        direction, last = guess + gradient @ guess / last * direction, gradient @ guess + 1e-30
        curved = curvature(direction)
        length = last / (direction @ curved + 1e-30)
        unknowns, gradient = unknowns + length * direction, gradient - length * curved
    knots, scales = rough.unpack(unknowns)
    return knots, np.diff(unknowns[shared:].reshape(now.shape)), residual.rescaled(scales)
