"""Suppresses noise, and what is left of the other sources, by a gain for each frame and bin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.processors import Place, Processed, Processor, Separator, all_at
from bsscli.dsp.spans import find_runs
from bsscli.dsp.stft import Stft, quick_size
from bsscli.dsp.views import Picked
from bsscli.errors import option
from bsscli.kernels.threads import parallel_map, worker_threads
from bsscli.methods.wiener import recent_mean, wiener_gain
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.noise import Noise
from bsscli.recording import Recording

WINDOW_SECONDS = 0.064
FINE_HERTZ, COARSE_BINS = 4000, 6  # above the harmonics of speech, so many bins share a gain
LEAKAGE = 0.006  # the share of the other sources' power that is taken to be left in a stem
LEAKAGE_FRAMES = 7  # most of that is echo, so it lingers
GAIN_REACH = 16  # frames each way that a gain depends on, at most
SUSPECT_LOSS = 0.4  # share of a sound's power; a talker loses this much only in very loud noise


def denoise_tracks(tracks: Recording) -> Recording:
    """Each channel with less noise, regardless of the others."""
    return Processed(tracks, Denoiser(tracks, Noise(tracks, tracks), leakage=0))


def denoise_separator(
    separator: Separator,
    mixture: Recording,
    stems: Recording,
    reference: int,
    on_progress: OnProgress = ignore_progress,
) -> Separator:
    """`separator`, followed by one gain for each source.

    The gains come from `stems`, its sources at the `reference` microphone, which are read twice.
    """
    # Filters smear sound into digital silence, so that has to be looked for before them.
    noise = Noise(stems, Picked(mixture, [reference]))
    noise.measure(on_progress)
    return DenoisedSeparator(separator, stems, reference, Denoiser(stems, noise, leakage=LEAKAGE))


def about_denoising(before: np.ndarray, after: np.ndarray, name: str) -> list[str]:
    """A notice if much of any channel of (sample, channel) went as noise. `name` names them."""
    gain = peak_gain(before)
    had, kept = (np.square(samples / gain).sum(axis=0) for samples in (before, after))
    loss = np.max(1 - kept[had > 0] / had[had > 0], initial=0)
    if loss < SUSPECT_LOSS:
        return []
    return [
        f"{option('denoise', True)} removed {loss:.0%} of the power of {name}. Sound that never "
        "pauses, such as dense music, counts as noise: if you wanted it, leave the option out."
    ]


class Denoiser:
    """The `Processor` that denoises `sounds`. It can give their gains to other signals, too."""

    def __init__(self, sounds: Recording, noise: Noise, *, leakage: float) -> None:
        window = quick_size(WINDOW_SECONDS * sounds.sample_rate)
        self._stft = stft = Stft(window, window // 4, window)
        self._noise, self._leakage = noise, leakage
        fine = min(round(FINE_HERTZ * window / sounds.sample_rate), stft.bins)
        self._firsts = np.r_[:fine, fine : stft.bins : COARSE_BINS]
        self._widths = np.diff(self._firsts, append=stft.bins)  # of the groups that share a gain
        self.outputs = sounds.channels
        self.hop = 1  # it lines its frames up itself, so that it can follow any other processor
        self.context = window + GAIN_REACH * stft.hop

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        return self.process_together(block, range(self.outputs), start)

    def process_together(self, block: np.ndarray, owners: Sequence[int], start: int) -> np.ndarray:
        """Each channel of `block` under the gain of its owner. The sounds themselves come first."""
        stft, early, scale = self._stft, start % self._stft.hop, peak_gain(block)
        denoised = np.empty(block.shape, order="F")

        def analyse(column: int) -> np.ndarray:
            return stft.analyse(np.pad(block[:, column] / scale, (early, 0))[:, None])[0]

        def denoise(sound: int) -> None:
            gain = np.repeat(wiener_gain(powers[sound], unwanted[sound]), self._widths, axis=1)
            for column in np.flatnonzero(np.equal(owners, sound)).tolist():
                spectrum = spectra[sound] if column == sound else analyse(column)
                samples = stft.synthesise((gain * spectrum)[None], early + len(block))[early:, 0]
                np.multiply(samples, scale, out=denoised[:, column], dtype=float)
                for silence in find_runs(block[:, column] == 0, shortest=stft.hop):
                    denoised[silence.start : silence.stop, column] = 0

        with worker_threads():
            spectra = parallel_map(analyse, range(self.outputs))
            powers = parallel_map(self._group_powers, spectra)
            unwanted = list(self._unwanted(powers, scale, start - early))
            parallel_map(denoise, range(self.outputs))
        return denoised

    def _group_powers(self, spectrum: np.ndarray) -> np.ndarray:
        """(frame, bin) to the mean power in (frame, group)."""
        power = np.abs(spectrum) ** 2
        return np.add.reduceat(power, self._firsts, axis=1) / self._widths.astype(np.float32)

    def _unwanted(self, powers: list[np.ndarray], scale: float, start: int) -> Iterator[np.ndarray]:
        """Each sound's noise and leakage in (frame, group), for samples divided by `scale`."""
        stft, total = self._stft, sum(powers)
        middles = start - stft.lead + stft.window // 2 + stft.hop * np.arange(len(powers[0]))
        noises = self._noise.at(middles, (self._firsts + (self._widths - 1) / 2) / stft.fft_size)
        for power, noise in zip(powers, noises, strict=True):
            leaked = self._leakage * recent_mean(total - power, LEAKAGE_FRAMES)
            yield (noise / scale**2).astype(np.float32) + leaked


@dataclass(frozen=True)
class DenoisedSeparator:
    """A `Separator` that follows another, on the one mixture that `stems` were made from."""

    separator: Separator
    stems: Recording
    reference: int
    denoiser: Denoiser

    @property
    def sources(self) -> int:
        return self.separator.sources

    def heard_at(self, places: Sequence[Place]) -> Processor:
        return DenoisedSeparation(self, places)


class DenoisedSeparation:
    """The `Processor` that gives denoised sources at some places."""

    def __init__(self, denoised: DenoisedSeparator, places: Sequence[Place]) -> None:
        self._stems, self._denoiser = denoised.stems, denoised.denoiser
        at_reference = all_at(denoised.reference, denoised)
        elsewhere = [place for place in places if place not in at_reference]
        needed = [*at_reference, *elsewhere]
        self._owners = [place.source for place in needed]
        self._picks = [needed.index(place) for place in places]
        self._separation = denoised.separator.heard_at(elsewhere) if elsewhere else None
        self.outputs, self.hop, self.context = len(places), 1, self._denoiser.context
        if self._separation:
            self.hop = self._separation.hop
            self.context += self._separation.context

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        separated = self._stems.read(start, start + len(block))
        if self._separation:
            separated = np.hstack([separated, self._separation.process(block, start)])
        return self._denoiser.process_together(separated, self._owners, start)[:, self._picks]
