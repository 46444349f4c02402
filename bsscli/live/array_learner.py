"""The learner for an array: `separate` on what is kept of the past, and then a causal copy of it.

So all of that command's safeguards hold here too. The past is kept in pieces, and the source that
has most of them gives up its oldest, so that nobody is forgotten for being silent.
"""

import numpy as np
from scipy import fft
from scipy.optimize import linear_sum_assignment

from bsscli.dsp.views import gathered
from bsscli.errors import InputError
from bsscli.live.causal import causal_taps
from bsscli.live.learner import State
from bsscli.options import Options
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.render import Stems
from bsscli.pipeline.screen.validity import validity
from bsscli.pipeline.steps import Result, run
from bsscli.recording import ArrayRecording

# In seconds
STEP, SPAN = 0.5, 8
KEPT, KEPT_VALUES = 20, 2**21  # of the past; and in samples x channels, for many channels
PIECE = 1
FILTER = 0.5
SHORTEST, LONGEST_WAIT = 1, 3  # of sound for a fit; and between fits
AMPLE = 10  # of sound, that must be heard before remembered filters are given up lightly

GROWTH = 0.12  # of the past, that must be new for another fit
SILENT = 1e-3  # of the loud pieces' power
LOADING = 1e-6  # of the mean power, as noise that keeps the filters from growing without need
ITERATIONS = 40


class ArrayLearner:
    def __init__(self, channels: int, sources: int, sample_rate: int) -> None:
        self.step, self.span = round(STEP * sample_rate), round(SPAN * sample_rate)
        self._rate, self._options = sample_rate, Options(sources=sources)
        self._most = min(KEPT * sample_rate, max(KEPT_VALUES // channels, SPAN * sample_rate))
        self._past, self._unheard = np.zeros((0, channels), np.float32), 0
        self._length = fft.next_fast_len(round(FILTER * sample_rate), real=True)
        bins = 2 * self._length + 1
        # Spectra of correlations: the stems' with the channels, and the channels' own.
        self._cross = np.zeros((sources, channels, bins), complex)
        self._covariance = np.zeros((channels, channels, bins), complex)
        self._worth = 0  # the samples behind the filters in use, if their verdict was good

    def learn(self, samples: np.ndarray, new: int) -> bool:
        fresh = samples[-new:]
        if not fresh.any():
            return False
        self._past, self._unheard = np.vstack([self._past, fresh]), self._unheard + len(fresh)
        wait = min(GROWTH * len(self._past), LONGEST_WAIT * self._rate)
        if len(self._past) < SHORTEST * self._rate or self._unheard < wait:
            return False
        self._unheard = 0
        try:
            result = run(Take([ArrayRecording(self._past, self._rate)]), self._options)
        except InputError:  # too little sound, or too few live channels
            self._past = self._past[-self._most :]
            return False
        assert isinstance(result.output, Stems)
        stems = gathered(result.output.at_reference)
        has_learnt = result.output.ref_mic == 0 and self._copy(stems, result)
        self._make_room(stems, result)
        return has_learnt

    def taps(self, ahead: int) -> np.ndarray:
        """Until there are filters, each output is an equal share of the first channel."""
        ahead, late = min(ahead, self._length // 2), max(ahead - self._length // 2, 0)
        taps = -causal_taps(
            self._cross,
            self._covariance,
            self._rough(),
            range(-ahead, self._length - ahead),
            ITERATIONS,
        )
        taps -= taps.mean(axis=0)  # so the outputs add up to that channel, come what may
        return np.pad(taps, ((0, 0), (0, 0), (late, 0)))

    def spill(self) -> None:
        return None

    def lead(self) -> float:
        return 0

    def state(self) -> State:
        return {"cross": self._cross, "covariance": self._covariance}

    def restore(self, state: State) -> bool:
        self._cross, self._covariance = state["cross"], state["covariance"]
        self._worth = AMPLE * self._rate * bool(self._cross.any())
        return bool(self._worth)

    def _copy(self, stems: np.ndarray, result: Result) -> bool:
        """Takes the correlations of the sound since the last change, unless the fit is poor."""
        start, is_good = self._last_change(result), result.verdict.failure is None
        span = range(start, len(stems))
        if stems.shape[1] < len(self._cross) or (self._worth and not is_good):
            return False
        faults = [range(round(a * self._rate), round(b * self._rate)) for a, b in result.faults]
        ends = [range(start - 1, start), range(span.stop, span.stop + 1)]
        valid = validity([*faults, *ends], span, self._rate)[:, None]
        if valid.sum() < SHORTEST * self._rate / 2:
            return False
        heard = self._past[start:] * valid
        scale = 1 / (np.linalg.norm(heard) + 1e-30)
        cross, covariance = self._spectra(scale * heard, scale * valid * stems[start:])
        if self._cross.any():
            known = np.linalg.solve(self._rough().T, self._cross.transpose(2, 1, 0)).T
            likeness = _likeness(known, cross, covariance)
            order = linear_sum_assignment(likeness, maximize=True)[1]
            is_same = likeness[range(len(order)), order].min() > 0.5
            if is_same and not start and len(span) < min(self._worth, AMPLE * self._rate):
                return False
        else:
            order = np.argsort(-stems.var(axis=0))
        self._cross, self._covariance, self._worth = cross[order], covariance, len(span) * is_good
        return True

    def _spectra(self, heard: np.ndarray, stems: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size, length = fft.next_fast_len(len(heard) + 2 * self._length, real=True), self._length
        spectra = fft.rfft(np.vstack([stems.T, heard.T]), size)
        lags, channels = np.r_[: 2 * length, -2 * length : 0], spectra[stems.shape[1] :].conj()
        both = np.array([fft.rfft(fft.irfft(row * channels, size)[:, lags]) for row in spectra])
        covariance = both[stems.shape[1] :]
        loading = LOADING * np.diag(heard.var(axis=0)) * len(heard)
        covariance += loading[:, :, None]
        return both[: stems.shape[1]], covariance

    def _rough(self) -> np.ndarray:
        """Bartlett's estimate of the spectra: unlike the cut correlation, never negative."""
        lags = abs(np.fft.fftfreq(4 * self._length, 1 / 4))
        return np.asarray(fft.rfft(fft.irfft(self._covariance) * (1 - lags).clip(0)))

    def _last_change(self, result: Result) -> int:
        jumps = [each["end"] for each in result.settings["changes"] if each["kind"] == "jump"]
        return round(max(jumps, default=0) * self._rate)

    def _make_room(self, stems: np.ndarray, result: Result) -> None:
        start, size = self._last_change(result), PIECE * self._rate
        firsts = np.arange(start, len(stems), size)
        power = np.add.reduceat(stems**2, firsts)
        is_silent = power.sum(axis=1) < SILENT * np.quantile(power.sum(axis=1), 0.9)
        loudest = np.where(is_silent, -1, power.argmax(axis=1))
        kept = list(range(len(firsts)))
        while len(kept) > self._most / size:
            among = loudest[kept[:-1]]
            richest = -1 if (among < 0).any() else np.bincount(among).argmax()
            del kept[list(among).index(richest)]
        self._past = np.vstack([self._past[first : first + size] for first in firsts[kept]])


def _likeness(filters: np.ndarray, cross: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(output, stem): the share of what the old `filters` give that is each new stem."""
    shared = np.einsum("nmf,kmf->nk", filters, cross.conj()).real
    return np.asarray(shared / (abs(shared).sum(axis=1, keepdims=True) + 1e-30))
