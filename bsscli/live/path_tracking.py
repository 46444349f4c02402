"""The learner for a microphone each: a Kalman filter on the paths between the tracks.

The model is that of `debleed`: `x = H s` with ones on the diagonal, and each source Gaussian with
its own local power. But here a path is a row of taps, each short frame of which has a variance in
every bin. A step finds the most probable change of the taps, given the last second or so, by
conjugate gradients. What that sound told is then taken off the variances, so the past needs no
storing, and silence changes nothing. They rise again only as far as the new sound proves a change.
"""

import numpy as np
from scipy import fft

from bsscli.dsp.stft import Stft, quick_size
from bsscli.kernels import matrices
from bsscli.kernels.smoothing import smooth_bins
from bsscli.live.arrivals import Arrival
from bsscli.live.causal import causal_taps
from bsscli.live.learner import Spill, State
from bsscli.live.recent import EARLY, LISTENED, PATH, SPAN, TINY, Recent, density

HIGH_RATE = 22050  # Hz, at least, at which paths are learnt; little bleed lies above half of it
HOP_SECONDS = 0.032
STEP, QUICK_STEP = 8, 4  # hops between steps; and while a source is new
YOUNG = 1.5  # seconds of its sound, for which it is
ITERATIONS, CAUSAL_ITERATIONS = 4, 2
BELIEF = 0.3  # of a step's information, for each second since the last: its sound comes round again
SPECTRUM_SHARE = 0.05  # of a source's usual spectrum, that each step replaces
POOLED_HERTZ = 400  # each way

# A new path
DECAY, RISE = 0.55, 0.1  # of its variance from hop to hop, after its arrival and before
KNOWN = 0.02  # of a path's power in an arrival's frame, from which that is nothing new
TILT = 10  # the most that a band is expected to exceed the mean
FAINT = 1e-3  # of a track's power now: paths that were learnt from less were those of noise

# A change of a path
FRESH, FEWEST = 14, 4  # frames in which it is sought; and that one source must have to itself
ALONE, EXPLAINED = 0.7, 0.03  # that source's share there: of the bleed, and of what is kept
CHANCE = 1.3  # a score's power over its variance, where nothing has changed
WANDER, MOST_CHANGE = 3e-4, 2  # of the path's power: in every step; and at most

# A track on a clock of its own
USUAL_DRIFT, MOST_DRIFT = 1e-4, 3e-4  # seconds a second
CLEAR_DRIFT = 10  # its square over its variance
IN_USE = 0.15  # seconds from a step to the middle of its filters' use


class PathTracker:
    def __init__(self, channels: int, sample_rate: int) -> None:
        self._factor = max(sample_rate // HIGH_RATE, 1)
        self._rate = sample_rate / self._factor
        hop = quick_size(HOP_SECONDS * self._rate)
        self._stft = Stft(2 * hop, hop, 2 * hop, "sine")
        self._size, self._length, self._early = SPAN * hop, PATH * hop, EARLY * hop
        self._pooled = round(POOLED_HERTZ * 2 * hop / self._rate)
        self._hertz = np.linspace(0, self._rate / 2, self._size // 2 + 1)
        self.span, self.step = (hops * hop * self._factor for hops in (SPAN, QUICK_STEP))
        frames, bins = self._stft.frames(self._length), self._stft.bins
        self._drift = np.zeros(channels)
        shapes = {
            "taps": (channels, channels, self._length),  # (track, source, ...)
            "variance": (channels, channels, frames, bins),
            "spectrum": (channels, bins),  # each source's, while it sounds
        }
        self.restore({name: np.zeros(shape, np.float32) for name, shape in shapes.items()})

    def state(self) -> State:
        arrays = {"taps": self._taps, "variance": self._variance, "spectrum": self._spectrum}
        return {name: array.copy() for name, array in arrays.items()}

    def restore(self, state: State) -> bool:
        self._taps, self._variance = state["taps"].copy(), abs(state["variance"])
        self._spectrum = abs(state["spectrum"])
        self._mixing = self._responses(self._taps) + np.eye(len(self._taps), dtype="f")[..., None]
        self._age = np.where(self._spectrum.any(axis=1), 2.0 * YOUNG, 0)
        return bool(self._spectrum.any())

    def learn(self, samples: np.ndarray, new: int) -> bool:
        seconds = new / self._factor / self._rate
        for track in np.flatnonzero(self._drift).tolist():
            self._delay(track, self._drift[track] * seconds)
        demixing = matrices.inverse(self._mixing).astype(np.complex64)
        sound = Recent(samples, demixing, self._stft, self._rate)
        sounds = sound.is_own[:, PATH:].any(axis=1)
        for arrival in sound.arrivals():
            self._forget_noise([arrival.source, arrival.track], sound)
            self._expect(arrival, sound)
            sounds[arrival.track] &= self._age[arrival.track] > YOUNG  # it is second-hand sound
        known = self._variance.any(axis=(2, 3)) & sounds  # (track, source)
        for track in np.flatnonzero(known.any(axis=1)).tolist():
            sources = np.flatnonzero(known[track])
            weights = self._follow_drift(track, sources, sound)
            self._allow_for_change(track, sources, sound, weights)
            self._update(track, sources, sound, weights, BELIEF * min(seconds, 1))
        taught = known.any(axis=0)
        news = sound.power[taught, PATH:].mean(axis=1) - self._spectrum[taught]
        self._spectrum[taught] += SPECTRUM_SHARE * news
        self._age[taught] += seconds
        is_new = (self._age[taught] < YOUNG).any() or not self._spectrum.any()
        self.step = self._factor * self._stft.hop * (QUICK_STEP if is_new else STEP)
        return bool(taught.any())

    def taps(self, ahead: int) -> np.ndarray:
        """(track, track, tap): the causal filters that give each track's bleed."""
        mixing = self._mixing[..., ::2]  # half the span still holds a path
        spectrum, bins = self._spectrum, mixing.shape[2]
        spectrum = spectrum + 1e-3 * spectrum.mean(axis=0) + 1e-5 * spectrum.mean()
        nearest = np.linspace(0, spectrum.shape[1] - 1, bins).round().astype(int)
        images = mixing * (spectrum / spectrum.mean()).take(nearest, axis=1)
        covariance = np.einsum("nkf,mkf->nmf", images, mixing.conj())
        cross = covariance - images.conj().swapaxes(0, 1)  # the bleed's, with the tracks
        cross[~self._variance.any(axis=(1, 2, 3))] = 0
        for track in np.flatnonzero(self._drift):
            cross[track] *= self._turn(IN_USE * self._drift[track])[::2]
        low_ahead = min(ahead // self._factor, self._length // 4)
        lags = range(-low_ahead, self._length - low_ahead)
        taps = causal_taps(cross, covariance, covariance, lags, CAUSAL_ITERATIONS)
        if self._factor > 1:
            spectra = fft.rfft(taps, self._size // 2)
            spectra *= np.linspace(20, 0, bins, dtype=np.float32).clip(max=1)  # or they would ring
            taps = fft.irfft(spectra, self.span // 2)[..., : self._length * self._factor]
        return np.pad(taps, ((0, 0), (0, 0), (ahead - low_ahead * self._factor, 0)))

    def spill(self) -> Spill:
        frames = self._frames(self._taps.reshape(-1, self._length)).reshape(self._variance.shape)
        whole, unsure = self._stft.hop * np.array([frames + self._variance, self._variance])
        seconds = self._stft.hop / self._rate
        return Spill(whole[:, :, EARLY:], unsure[:, :, EARLY:], seconds, self._rate / 2)

    def lead(self) -> float:
        peaks = abs(self._taps).argmax(axis=2)
        is_sure = self._taps.any(axis=2) & (self._age > YOUNG)
        return float((self._early - peaks[is_sure]).max(initial=0) / self._rate)

    def _forget_noise(self, tracks: list[int], sound: Recent) -> None:
        for source in tracks:
            now = sound.power[source, PATH:].mean()
            if 0 < self._spectrum[source].mean() < FAINT * now:
                self._taps[:, source] = self._variance[:, source] = self._spectrum[source] = 0
                self._mixing[:, source] = np.eye(len(self._taps))[:, source, None]
                self._age[source] = 0

    def _expect(self, arrival: Arrival, sound: Recent) -> None:
        """Allows for a path that starts there, and is as strong as what is left of the track."""
        source, track, lag = arrival
        hops = max(lag * self._rate / self._stft.hop, -EARLY)
        ages = np.arange(self._variance.shape[2]) - EARLY - hops
        profile = np.where(ages > 0, DECAY ** abs(ages), RISE ** (abs(ages) - 0.5).clip(0))
        variance = self._variance[track, source]
        so_far = (self._frames(self._taps[track, [source]])[0] + variance).sum(axis=1)
        if so_far[profile.argmax()] > KNOWN * so_far.sum():
            return
        own = np.roll(sound.power[source], max(round(hops), 0), axis=0)[-LISTENED:]
        powers = np.array([sound.local_power(track)[-LISTENED:], own])
        shared, whole = smooth_bins((powers * (own / own.mean())).sum(axis=1), self._pooled)
        level = np.minimum(shared / (whole + TINY), TILT * shared.sum() / (whole.sum() + TINY))
        expected = np.outer(profile / profile.sum(), level) / self._stft.hop
        np.maximum(variance, expected, out=variance)

    def _follow_drift(self, track: int, sources: np.ndarray, sound: Recent) -> np.ndarray:
        """Fits the slope of the bleed's phase, and takes it out of `sound`. Gives its weights."""
        heard, bleed = sound.heard[track], sound.heard[track] - sound.kept[track]
        times = (np.arange(len(heard)) - SPAN) * self._stft.hop / self._rate
        radians = np.linspace(0, np.pi * self._rate, heard.shape[1], dtype=np.float32)  # a second

        def take_out() -> None:
            angles = np.outer((times * self._drift[track]).astype(np.float32), radians)
            sound.kept[track] = heard * (np.cos(angles) + 1j * np.sin(angles)) - bleed

        if self._drift[track]:
            take_out()
        weights = sound.weights(track, sources)
        score = (weights * (bleed * sound.kept[track].conj()).imag) @ radians
        information = (weights * density(bleed) / 2) @ radians**2 + 1e-9
        centred = times - np.average(times, weights=information)
        slope, sure = score @ centred, information @ centred**2
        if slope**2 <= CLEAR_DRIFT * sure:
            return weights
        drift = self._drift[track] + slope / (sure + USUAL_DRIFT**-2)
        self._drift[track] = np.clip(drift, -MOST_DRIFT, MOST_DRIFT)
        take_out()
        return sound.weights(track, sources)

    def _allow_for_change(
        self, track: int, sources: np.ndarray, sound: Recent, weights: np.ndarray
    ) -> None:
        """A score test, on the one source that the newest bleed is from. Others would pass too."""
        variance, frames = self._variance[track, sources], self._frames(self._taps[track, sources])
        strength = smooth_bins(frames.sum(axis=1), self._pooled)  # (source, bin)
        profiles = (frames + variance).sum(axis=2, keepdims=True) + TINY  # (source, frame, 1)
        profiles /= profiles.sum(axis=1, keepdims=True)
        variance += WANDER * strength[:, None] * profiles
        levels = np.einsum("ktf,kf->kt", sound.power[sources], strength) * self._stft.hop
        pairs = zip(levels * sound.is_own[sources], profiles[:, EARLY:, 0], strict=True)
        bleed = np.array([np.convolve(level, profile)[: len(level)] for level, profile in pairs])
        n = int(bleed[:, -FRESH:].sum(axis=1).argmax())
        alone = bleed[n] > ALONE * bleed.sum(axis=0)
        alone &= bleed[n] > EXPLAINED * sound.power[track].sum(axis=1)
        alone[:-FRESH] = False
        if alone.sum() >= FEWEST:
            fresh, source, profile = weights * alone[:, None], sources[[n]], profiles[n]
            information = sound.information(source, fresh)[0]
            scores = density(self._blamed(fresh * sound.kept[track], sound.sources[source])[0])
            chance = (profile * information).sum(axis=0)
            sums = np.array([profile * scores, (profile * information) ** 2]).sum(axis=1)
            excess, evidence = smooth_bins(sums / chance, self._pooled)
            share = (excess - CHANCE).clip(0) / (evidence * strength[n] + 1)
            change = share.clip(max=MOST_CHANGE) * strength[n] * profile
            variance[n] = np.maximum(variance[n], change)
        self._variance[track, sources] = variance

    def _update(
        self, track: int, sources: np.ndarray, sound: Recent, weights: np.ndarray, belief: float
    ) -> None:
        """The unknown is the change over its prior deviation, (source, frame, bin)."""
        spectra, variance = sound.sources[sources], self._variance[track, sources]
        spread, learnt = np.sqrt(variance), variance * sound.information(sources, weights)
        gradient = spread * self._blamed(weights * sound.kept[track], spectra)
        direction, change, last = 0 * spread, 0 * spread, 1.0
        for iteration in range(ITERATIONS):
            step = gradient / (1 + learnt)
            progress = _inner(gradient, step)
            direction, last = step + progress / last * direction, progress
            moved = self._added(spread * direction, spectra)
            distance = progress / (_inner(moved, weights * moved) + _inner(direction, direction))
            change = change + distance * direction
            if iteration < ITERATIONS - 1:
                gradient -= distance * (direction + spread * self._blamed(weights * moved, spectra))
        self._taps[track, sources] += self._stft.synthesise(spread * change, self._length).T
        self._mixing[track, sources] = self._responses(self._taps[track, sources])
        self._variance[track, sources] = variance / (1 + belief * learnt)

    def _added(self, change: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """What a change of the paths' frames adds to a track's, from sources of these spectra."""
        added = self._responses(self._stft.synthesise(change, self._length).T) * spectra
        return self._stft.analyse(fft.irfft(added.sum(axis=0), norm="ortho")[:, None])[0]

    def _blamed(self, cells: np.ndarray, spectra: np.ndarray) -> np.ndarray:
        """The transpose of `_added`."""
        spectrum = fft.rfft(self._stft.synthesise(cells[None], self._size)[:, 0], norm="ortho")
        lags = fft.irfft(spectra.conj() * spectrum, norm="ortho") * self._size**0.5
        return self._stft.analyse(np.roll(lags, self._early, axis=1)[:, : self._length].T)

    def _delay(self, track: int, seconds: float) -> None:
        turned = self._responses(self._taps[track]) * self._turn(seconds)
        self._taps[track] = np.roll(fft.irfft(turned), self._early, axis=1)[:, : self._length]
        self._mixing[track] = turned + np.eye(len(self._taps))[track, :, None]

    def _turn(self, seconds: float) -> np.ndarray:
        return np.exp(-2j * np.pi * seconds * self._hertz).astype(np.complex64)

    def _frames(self, taps: np.ndarray) -> np.ndarray:
        return density(self._stft.analyse(taps.T))

    def _responses(self, taps: np.ndarray) -> np.ndarray:
        circle = np.zeros((*taps.shape[:-1], self._size), np.float32)
        circle[..., : self._length - self._early] = taps[..., self._early :]
        circle[..., -self._early :] = taps[..., : self._early]
        return np.asarray(fft.rfft(circle, norm="ortho") * self._size**0.5)


def _inner(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b).real) + 1e-30
