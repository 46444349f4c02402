"""The learner for a microphone each: a Kalman filter on the paths between the tracks.

The model is that of `debleed`: `x = H s` with ones on the diagonal, and each source Gaussian with
its own local power. But here a path is a row of taps, each short frame of which has a variance in
every bin. A step finds the most probable change of the taps, given the last second or so, by
conjugate gradients. What that sound told is then taken off the variances, so the past needs no
storing, and silence changes nothing. They rise again only as far as the new sound proves a change.
"""

import numpy as np
from scipy import fft

from bsscli.dsp.stft import Stft, local_power, quick_size
from bsscli.kernels import matrices
from bsscli.kernels.smoothing import smooth_bins
from bsscli.live.arrivals import REACH, Arrival, find_arrivals
from bsscli.live.causal import causal_taps
from bsscli.live.learner import Spill, State
from bsscli.methods.echo import delay

HIGH_RATE = 22050  # Hz, at least, at which paths are learnt; little bleed lies above half of it
HOP_SECONDS = 0.032
# In hops: between steps; the sound that a step sees; a path, and its part before lag 0.
STEP, SPAN, PATH, EARLY = 8, 64, 22, 1
FRESH, LISTENED = 14, 32  # the newest, in which a change is sought, and an arrival

ITERATIONS, CAUSAL_ITERATIONS = 4, 2
FLOOR = 1e-4  # of a bin's mean power, under a source's local power
BELIEF = 0.2  # of a step's information that is kept, since its sound comes round several times
DECAY, RISE = 0.55, 0.1  # of a new path's variance from hop to hop, after its arrival and before
POOLED_HERTZ = 400  # each way
CHANCE = 1.3  # a score's power over its variance, where the path has not changed
BOLDNESS = 1.0
WANDER = 1e-4  # of a path's power, by which it is taken to change in any step
MOST_CHANGE = 2  # of a path's power
OWN_SOUND = 2  # kept over removed power, in a frame in which a source sounds
AUDIBLE = 10  # times the power of the track's quietest frames
FAULTY = 4  # kept over untouched power, in a frame with a mute or a burst
AGE = 100.0
GATE, FEWEST, DOUBT = 4.0, 4, 1.0
SEED, RESEED, ARITH = 1.0, 1.0, 1
QUICK, YOUNG, SIG, DG, DRIFT, AHEAD = 4, 1.5, 10, 1.0, 1e-4, 0.15
TINY = np.float32(1e-20)


class PathTracker:
    def __init__(self, channels: int, sample_rate: int) -> None:
        self._factor = max(sample_rate // HIGH_RATE, 1)
        self._rate = sample_rate / self._factor
        hop = quick_size(HOP_SECONDS * self._rate)
        self._stft = Stft(2 * hop, hop, 2 * hop, "sine")
        self._size, self._length, self._early = SPAN * hop, PATH * hop, EARLY * hop
        self._pooled = round(POOLED_HERTZ * 2 * hop / self._rate)
        self.span, self.step = (hops * hop * self._factor for hops in (SPAN, QUICK))
        frames, bins = self._stft.frames(self._length), self._stft.bins
        self._drift, self._age = np.zeros(channels), np.zeros(channels)
        self.restore({
            "taps": np.zeros((channels, channels, self._length), np.float32),  # (track, source, .)
            "variance": np.zeros((channels, channels, frames, bins), np.float32),
            "spectrum": np.zeros((channels, bins), np.float32),  # each source's, while it sounds
        })  # fmt: skip

    def state(self) -> State:
        arrays = {"taps": self._taps, "variance": self._variance, "spectrum": self._spectrum}
        return {name: array.copy() for name, array in arrays.items()}

    def restore(self, state: State) -> bool:
        self._taps, self._variance = state["taps"], abs(state["variance"])
        self._spectrum = abs(state["spectrum"])
        self._mixing = self._responses(self._taps) + np.eye(len(self._taps), dtype="f")[..., None]
        self._demixing = matrices.inverse(self._mixing).astype(np.complex64)
        return bool(self._spectrum.any())

    def spill(self) -> Spill:
        frames = _density(self._stft.analyse(self._taps.reshape(-1, self._length).T))
        frames = frames.reshape(self._variance.shape)
        whole, unsure = (
            self._stft.hop * x[:, :, EARLY:] for x in (frames + self._variance, self._variance)
        )
        return Spill(whole, unsure, self._stft.hop / self._rate, self._rate / 2)

    @property
    def sources_of(self) -> np.ndarray:
        """(track, source): whether that source has been heard in that track."""
        return np.asarray(self._variance.any(axis=(2, 3)))

    def learn(self, samples: np.ndarray, new: int) -> bool:
        """From the last `span` of (sample, track). Says whether the paths changed."""
        seconds = new / self._factor / self._rate
        if (drifting := np.flatnonzero(self._drift)).size:
            self._delay(drifting, self._drift[drifting] * seconds)
            self._demixing = matrices.inverse(self._mixing).astype(np.complex64)
        self._belief = BELIEF * min(seconds, 1) / 0.256
        sound = _Sound(samples, self._demixing, self._stft)
        arrivals = []
        power = sound.power[:, -LISTENED:].sum(axis=(1, 2)) + TINY
        for arrival in find_arrivals(sound.whitened(), power, sound.low_rate(self._rate)):
            if sound.is_own[arrival.source, -LISTENED:].any():
                self._expect(arrival, sound)
                arrivals.append(arrival)
        known = self.sources_of & sound.is_own[:, PATH:].any(axis=1)
        for track in np.flatnonzero(known.any(axis=1)):
            self._update(track, np.flatnonzero(known[track]), sound)
        for source in np.flatnonzero(known.any(axis=0)):
            usual = self._spectrum[source]
            usual += 0.05 * (sound.power[source, PATH:].mean(axis=0) - usual)
        self._demixing = matrices.inverse(self._mixing).astype(np.complex64)
        is_new = sound.is_own[:, -FRESH:].any(axis=1) & ~self._spectrum.any(axis=1)
        self._age += seconds * known.any(axis=0)
        is_young = (known.any(axis=0) & (self._age < YOUNG)).any()
        self.step = (
            self._factor
            * self._stft.hop
            * (QUICK if is_young or not self._spectrum.any() else STEP)
        )
        return bool(known.any())

    def _delay(self, tracks: np.ndarray, seconds: np.ndarray) -> None:
        hertz = np.linspace(0, self._rate / 2, self._mixing.shape[2])
        turned = (
            self._responses(self._taps[tracks])
            * np.exp(-2j * np.pi * np.outer(seconds, hertz)).astype(np.complex64)[:, None]
        )
        self._taps[tracks] = np.roll(fft.irfft(turned), self._early, axis=2)[..., : self._length]
        self._mixing[tracks] = turned + np.eye(len(self._taps))[tracks][..., None]

    def _follow_drift(self, track: int, sound: "_Sound", rate: float, sources: np.ndarray) -> None:
        heard, bleed = sound._heard[track], sound._heard[track] - sound.cells[track]
        times = (np.arange(len(heard)) - SPAN) * self._stft.hop / rate
        pitch = np.linspace(0, np.pi * rate, heard.shape[1]).astype(np.float32)

        def left():
            angles = np.outer((times * self._drift[track]).astype(np.float32), pitch)
            return heard * (np.cos(angles) + 1j * np.sin(angles)) - bleed

        if self._drift[track]:
            sound.cells[track] = left()
        weights = sound.weights(track, sources, rate)
        score = (weights * (bleed * sound.cells[track].conj()).imag) @ pitch
        information = (weights * _density(bleed) / 2) @ pitch**2 + 1e-9
        centred = times - np.average(times, weights=information)
        slope, sure = score @ centred, information @ centred**2
        if slope**2 > SIG * sure:
            self._drift[track] += DG * slope / (sure + 1 / DRIFT**2)
            self._drift[track] = np.clip(self._drift[track], -3e-4, 3e-4)
            sound.cells[track] = left()

    def taps(self, ahead: int) -> np.ndarray:
        """(track, track, tap): the causal filters that give each track's bleed."""
        spectrum, bins = self._spectrum, self._mixing.shape[2]
        spectrum = spectrum + 1e-3 * spectrum.mean(axis=0) + 1e-5 * spectrum.mean()
        nearest = np.linspace(0, spectrum.shape[1] - 1, bins).round().astype(int)
        powers = (spectrum / spectrum.mean())[:, nearest]
        covariance = np.einsum("nkf,mkf->nmf", self._mixing * powers, self._mixing.conj())
        cross = covariance - (self._mixing * powers).conj().swapaxes(0, 1)  # the bleed's, with x
        cross *= self.sources_of.any(axis=1)[:, None, None]
        if self._drift.any():
            hertz = np.linspace(0, self._rate / 2, bins)
            cross *= np.exp(-2j * np.pi * AHEAD * np.outer(self._drift, hertz))[:, None]
        low_ahead = min(ahead // self._factor, self._length // 4)
        lags = range(-low_ahead, self._length - low_ahead)
        taps = causal_taps(cross, covariance, covariance, lags, CAUSAL_ITERATIONS)
        if self._factor > 1:
            spectra = fft.rfft(taps, self._size)
            spectra *= np.linspace(20, 0, bins, dtype=np.float32).clip(max=1)
            taps = fft.irfft(spectra, self.span)[..., : self._length * self._factor]
        return np.pad(taps, ((0, 0), (0, 0), (ahead - low_ahead * self._factor, 0)))

    def _expect(self, arrival: Arrival, sound: "_Sound") -> None:
        """Allows for a path that starts there, and is as strong as what is left of the track."""
        source, track, lag = arrival
        hops = max(lag * self._rate / self._stft.hop, -EARLY)
        ages = np.arange(self._variance.shape[2]) - EARLY - hops
        profile = np.where(ages > 0, DECAY ** abs(ages), RISE ** (abs(ages) - 0.5).clip(0))
        variance = self._variance[track, source]
        is_known = variance.any() and self._profiles(track, [source])[0, profile.argmax(), 0] > 0.02
        own = np.roll(sound.power[source], max(round(hops), 0), axis=0)[-LISTENED:]
        ratio = own / (sound.local_power(track)[-LISTENED:] + TINY)
        sums = smooth_bins(np.array([own.sum(axis=0), (own * ratio).sum(axis=0)]), self._pooled)
        level = np.minimum(sums[0] / (sums[1] + TINY), 10 * sums[0].sum() / (sums[1].sum() + TINY))
        if ARITH and not is_known:
            sums = smooth_bins(
                np.array(
                    [
                        (own * sound.local_power(track)[-LISTENED:] / own.mean()).sum(axis=0),
                        (own * own / own.mean()).sum(axis=0),
                    ]
                ),
                self._pooled,
            )
            level = np.minimum(
                sums[0] / (sums[1] + TINY), 10 * sums[0].sum() / (sums[1].sum() + TINY)
            )
        expected = (
            (RESEED if is_known else SEED)
            * np.outer(profile / profile.sum(), level)
            / self._stft.hop
        )
        np.maximum(variance, expected, out=variance)

    def _update(self, track: int, sources: np.ndarray, sound: "_Sound") -> None:
        if DG:
            self._follow_drift(track, sound, self._rate, sources)
        stft, left, responses = self._stft, sound.cells[track], sound.sources[sources]
        weights = sound.weights(track, sources, self._rate)

        def heard(change: np.ndarray) -> np.ndarray:
            """What a change of the taps' frames adds to the track's."""
            added = self._responses(stft.synthesise(change, self._length).T) * responses
            return stft.analyse(fft.irfft(added.sum(axis=0), norm="ortho")[:, None])[0]

        def blamed(cells: np.ndarray, some: slice = slice(None)) -> np.ndarray:
            """The transpose of that."""
            spectrum = fft.rfft(stft.synthesise(cells[None], self._size)[:, 0], norm="ortho")
            lags = fft.irfft(responses[some].conj() * spectrum, norm="ortho") * self._size**0.5
            return stft.analyse(np.roll(lags, self._early, axis=1)[:, : self._length].T)

        variance = self._variance[track, sources]
        frames = _density(stft.analyse(self._taps[track, sources].T))
        strength = smooth_bins(frames.sum(axis=1), self._pooled)
        profiles = (frames + variance).sum(axis=2, keepdims=True) + TINY
        profiles /= profiles.sum(axis=1, keepdims=True)
        variance += WANDER * strength[:, None] * profiles
        # What each source should put into each frame
        levels = np.einsum("ktf,kf->kt", sound.power[sources], strength) * stft.hop
        levels *= sound.is_own[sources]
        expected = np.array(
            [np.convolve(a, b[EARLY:, 0])[: len(a)] for a, b in zip(levels, profiles)]
        )
        k = int(expected[:, -FRESH:].sum(axis=1).argmax())
        alone = (expected[k] > 0.7 * expected.sum(axis=0)) & (
            GATE * expected[k] > sound.power[track].sum(axis=1)
        )
        alone[:-FRESH] = False
        if alone.sum() >= FEWEST:
            fresh = weights * alone[:, None]
            information = sound.information(sources[[k]], fresh)[0]
            scores = _density(blamed(fresh * left, slice(k, k + 1))[0])
            excess = smooth_bins((profiles[k] * (scores / information)).sum(axis=0), self._pooled)
            evidence = smooth_bins((profiles[k] ** 2 * information).sum(axis=0), self._pooled)
            change = (
                BOLDNESS
                * (excess - CHANCE).clip(0)
                * strength[k]
                / (evidence * strength[k] + DOUBT)
            )
            variance[k] = np.maximum(
                variance[k], np.minimum(change, MOST_CHANGE * strength[k]) * profiles[k]
            )
        spread, learnt = np.sqrt(variance), variance * sound.information(sources, weights)
        gradient, direction, change = spread * blamed(weights * left), 0 * spread, 0 * spread
        last = 1.0
        for iteration in range(ITERATIONS):
            step = gradient / (1 + learnt)
            progress = _inner(gradient, step)
            direction, last = step + progress / last * direction, progress
            moved = heard(spread * direction)
            distance = progress / (_inner(moved, weights * moved) + _inner(direction, direction))
            change = change + distance * direction
            if iteration < ITERATIONS - 1:
                gradient -= distance * (direction + spread * blamed(weights * moved))
        self._taps[track, sources] += stft.synthesise(spread * change, self._length).T
        self._mixing[track, sources] = self._responses(self._taps[track, sources])
        self._variance[track, sources] = variance / (1 + self._belief * learnt)

    def _profiles(self, track: int, sources: np.ndarray | list[int]) -> np.ndarray:
        """(source, frame, 1): how each path's power is shared out over its length."""
        frames = _density(self._stft.analyse(self._taps[track, sources].T))
        power = (frames + self._variance[track, sources]).sum(axis=2, keepdims=True) + TINY
        return np.asarray(power / power.sum(axis=1, keepdims=True))

    def _responses(self, taps: np.ndarray) -> np.ndarray:
        circle = np.zeros((*taps.shape[:-1], self._size), np.float32)
        circle[..., : self._length - self._early] = taps[..., self._early :]
        circle[..., -self._early :] = taps[..., : self._early]
        return np.asarray(fft.rfft(circle, norm="ortho") * self._size**0.5)


class _Sound:
    """The recent past, taken apart by the paths so far. Cells are (track, frame, bin)."""

    def __init__(self, samples: np.ndarray, demixing: np.ndarray, stft: Stft) -> None:
        self._stft, size = stft, SPAN * stft.hop
        fade = np.interp(np.linspace(0, SPAN, len(samples)), (0, 1, SPAN - 0.5, SPAN), (0, 1, 1, 0))
        tracks = np.multiply(samples.T, fade, dtype=np.float32, order="C")
        spectra = fft.rfft(tracks, norm="ortho")[:, : size // 2 + 1]
        self.sources = np.einsum("nmf,mf->nf", demixing, spectra)
        self._heard, self.cells = (
            stft.analyse(fft.irfft(each, norm="ortho").T) for each in (spectra, self.sources)
        )
        self.power, self._untouched = _density(self.cells), _density(self._heard)
        bleed = _density(self._heard - self.cells)
        kept, removed = self.power.sum(axis=2), bleed.sum(axis=2)
        quiet = np.quantile(kept[:, 2:-2], 0.05, axis=1, keepdims=True)
        self.is_own = kept > np.maximum(OWN_SOUND * removed, AUDIBLE * quiet)
        self._is_faulty = kept > FAULTY * self._untouched.sum(axis=2)

    def local_power(self, track: int) -> np.ndarray:
        return 2 * local_power(self.cells[track]) + FLOOR * self._untouched[track].mean(axis=0)

    def weights(self, track: int, sources: np.ndarray, rate: float) -> np.ndarray:
        """(frame, bin). The first frames lack their past, and the last their future."""
        frames = np.arange(self.cells.shape[1])
        counts = (frames >= PATH) & (frames < SPAN - 1) & self._heard[track].any(axis=1)
        faulty = np.convolve(self._is_faulty[track], np.ones(3), "same") > 0
        if faulty[PATH:].any() and not self._holds_bleed(track, sources, rate):
            counts &= ~faulty
        counts = (counts * np.exp((frames - SPAN) / AGE)).astype(np.float32)
        return counts[:, None] / (self.local_power(track) + TINY)

    def information(self, sources: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(source, frame, bin): Fisher's, about each frame of these sources' paths."""
        power = np.pad(self.power[sources, :], ((0, 0), (0, EARLY), (0, 0)))
        frames = len(weights) - PATH
        return TINY + self._stft.hop * np.stack([
            np.einsum("ktf,tf->kf", power[:, PATH + EARLY - age :][:, :frames], weights[PATH:])
            for age in range(PATH + 1)
        ], axis=1)  # fmt: skip

    def low_rate(self, rate: float) -> int:
        return round(rate / self._factor(rate))

    def _factor(self, rate: float) -> int:
        return 2

    def whitened(self) -> np.ndarray:
        """(track, sample): the newest of what is left, in the lower half of the band."""
        return self._whitened(self.cells[:, -LISTENED:])

    def _whitened(self, cells: np.ndarray) -> np.ndarray:
        half = Stft(self._stft.hop, self._stft.hop // 2, self._stft.hop, "sine")
        cells = cells[..., : half.bins]
        power = np.array([local_power(own, 2) for own in cells])
        white = cells / np.sqrt(power + delay.FLOOR * power.mean(axis=(1, 2), keepdims=True) + TINY)
        return half.synthesise(white, (cells.shape[1] - 1) * half.hop).T

    def _holds_bleed(self, track: int, sources: np.ndarray, rate: float) -> bool:
        """Whether the frames that seem faulty have the sources in them after all, but fainter."""
        heard = self._heard[track] * self._is_faulty[track, :, None]
        white, low = self._whitened(np.array([heard, *self.cells[sources]])), self.low_rate(rate)
        peaks = [delay.find_peak(white[0], own, round(REACH * low), low) for own in white[1:]]
        return (
            self._is_faulty[track].sum() > STEP
            and max(p.height for p in peaks) > 2 * delay.CLEAR_PEAK
        )


def _density(cells: np.ndarray) -> np.ndarray:
    """The power spectral density, of which each of two overlapping frames has half."""
    return 2 * (cells.real**2 + cells.imag**2)


def _inner(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b).real) + 1e-30
