"""Finds channels that were made from the others, by more than the fixed sum that `copies` finds.

A microphone has its own place in the room and its own noise, so the others predict its phase only
roughly. A mix keeps the phase of a fixed sum of them, whatever a fader, a compressor or a noise
suppressor does to its level. Distortion blurs that phase, but spares the small samples.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from bsscli.dsp.coherence import unit_phasors
from bsscli.dsp.covariance import spatial_covariance
from bsscli.dsp.stft import Stft

# Processing changes the gain quickly, so the window is short. A subwoofer's band needs a long one.
SHORT_WINDOW, LONG_WINDOW = 0.032, 0.128  # seconds
SPEECH_HERTZ, ALL_HERTZ = np.linspace(200, 5000, 24), np.geomspace(40, 7000, 24)
MOST_FRAMES, FRAMES_PER_CHANNEL = 600, 12

# Phase errors are medians, in radians.
PROCESSED_ERROR = 0.13
FILTERED_ERROR = 0.15  # under it, the others imitate a band-limited channel: it is their mix
BETTER_THAN_MICROPHONES = 2.5  # times smaller than the usual error of the channels that stay
CHANGING_GAIN = 1.7  # error in log level over error in phase; for a microphone the two are equal
STEADIEST_BINS = 0.25  # the share of bins whose level error counts
SUSPECT = 3  # times the least error, within which a channel may be the one that was made
NEAR_TIE = 0.98  # of the best agreement; among such suspects the phase decides
FILTER_DEPTH = 25  # dB by which a band-limited channel falls, against every other channel

MOST_SAMPLES = 2**15
SMALL_SAMPLES = (0.1, 0.5)  # quantiles of the magnitude
UNDISTORTED = 3e-3  # of the small samples' power that their imitation may miss
DISTORTION = 100  # how many times more it misses of the other samples


@dataclass(frozen=True)
class Imitation:
    """How well a sum of other channels, at a gain that may change, gives a channel."""

    phase_error: float
    level_error: float

    @property
    def is_processed(self) -> bool:
        return self.phase_error < min(PROCESSED_ERROR, self.level_error / CHANGING_GAIN)


def find_processed(samples: np.ndarray, sample_rate: int) -> list[int]:
    """Channels that are a sum of the others at a changing gain. Two channels always stay."""
    kept, errors = list(range(samples.shape[1])), {}
    if len(kept) < 3:
        return []
    spectra = _spectra(samples, sample_rate, SHORT_WINDOW, SPEECH_HERTZ)
    if spectra.shape[1] < FRAMES_PER_CHANNEL * len(kept):
        return []
    while True:
        imitations = {channel: _imitate(spectra, channel, kept) for channel in kept}
        if len(kept) == 2 or not any(found.is_processed for found in imitations.values()):
            break
        culprit = _culprit(spectra, {c: found.phase_error for c, found in imitations.items()})
        errors[culprit] = imitations[culprit].phase_error
        kept.remove(culprit)
    # Sources that were only panned give every channel the same phase, and none is the original.
    if all(found.level_error > CHANGING_GAIN * found.phase_error for found in imitations.values()):
        return []
    usual = np.median([found.phase_error for found in imitations.values()])
    return [c for c, error in errors.items() if BETTER_THAN_MICROPHONES * error < usual]


def find_filtered(samples: np.ndarray, sample_rate: int, labelled: Collection[int]) -> list[int]:
    """Channels that hold one band of a sum of the others. For the `labelled`, the band will do."""
    channels = range(samples.shape[1])
    if len(channels) < 3:
        return []
    spectra = _spectra(samples, sample_rate, LONG_WINDOW, ALL_HERTZ)
    if spectra.shape[1] < FRAMES_PER_CHANNEL:
        return []
    levels = 20 * np.log10(np.median(abs(spectra), axis=1) + 1e-30)  # (bin, channel)
    filtered = []
    for channel in channels:
        responses = levels[:, [channel]] - np.delete(levels, channel, axis=1)
        if np.ptp(responses, axis=0).min() < FILTER_DEPTH:
            continue
        response = np.median(responses, axis=1)
        passed = spectra[response > response.max() - FILTER_DEPTH / 2]
        if channel in labelled or _imitate(passed, channel, channels).phase_error < FILTERED_ERROR:
            filtered.append(channel)
    return filtered


def find_distorted(samples: np.ndarray) -> list[int]:
    """Channels whose small samples are a sum of the others', and whose peaks fall short of it."""
    samples = samples[:: max(1, len(samples) // MOST_SAMPLES)]
    signals = np.vstack([samples.T, np.ones(len(samples))])  # the last for a DC offset
    distorted: list[int] = []
    for channel, signal in enumerate(signals[:-1]):
        size = abs(signal)
        low, high = np.sort(size)[[round(share * (len(size) - 1)) for share in SMALL_SAMPLES]]
        moments = np.flatnonzero((size > low) & (size < high))
        others = np.delete(np.arange(len(signals)), [channel, *distorted])
        if len(moments) < FRAMES_PER_CHANNEL * len(others):
            continue
        small = signals.take(moments, axis=1)
        gram = small @ small.T
        weights = np.linalg.lstsq(gram[np.ix_(others, others)], gram[others, channel])[0]
        explained = gram[others, channel] @ weights
        if explained < (1 - UNDISTORTED) * gram[channel, channel]:
            continue
        imitation = weights @ signals[others]
        missed = (signal - imitation) ** 2
        falls_short = (abs(imitation) > abs(signal)) & (imitation * signal > 0)
        if (
            missed.mean() > DISTORTION * missed[moments].mean() + 1e-6 * signal.var()
            and missed[falls_short].sum() > 0.9 * missed.sum()
        ):
            distorted.append(channel)
    return distorted


def outermost_first(samples: np.ndarray, sample_rate: int) -> list[int]:
    """The channels, with those that are likeliest to be mixes of the others last."""
    spectra = _spectra(samples, sample_rate, SHORT_WINDOW, SPEECH_HERTZ)
    if not spectra.size:
        return list(range(samples.shape[1]))
    # A mix lies between its ingredients, so it is more in step with the rest than they are.
    in_step = spatial_covariance(unit_phasors(spectra).T).real.sum(axis=(1, 2))
    return np.argsort(in_step, kind="stable").tolist()


def _culprit(spectra: np.ndarray, errors: dict[int, float]) -> int:
    """If a channel follows from others, one of those may follow from it. Which was made?

    The most central one: by magnitude, since processing may add a delay. A near tie goes to the
    one most in step.
    """
    suspects = [c for c, error in errors.items() if error <= SUSPECT * min(errors.values())]
    agreement = spatial_covariance(unit_phasors(spectra[..., list(errors)]).T)
    in_any_phase, in_step = (
        dict(zip(errors, part.sum(axis=(1, 2)), strict=True))
        for part in (abs(agreement), agreement.real)
    )
    least = NEAR_TIE * max(in_any_phase[channel] for channel in suspects)
    return max((c for c in suspects if in_any_phase[c] >= least), key=lambda c: in_step[c])


def _imitate(spectra: np.ndarray, channel: int, among: Collection[int]) -> Imitation:
    """In each bin, the weights w for which `z = wᵀx / sign(y)` lies closest to the real axis.

    That is the least Σ Im(z)² for a given Σ Re(z). Only the louder half of the frames count.
    """
    target, others = spectra[..., channel], spectra[..., [c for c in among if c != channel]]
    louder = np.argsort(abs(target), axis=1)[:, target.shape[1] // 2 :]
    target = np.take_along_axis(target, louder, axis=1)
    others = np.take_along_axis(others, louder[..., None], axis=1)
    level = np.linalg.norm(others, axis=2) + 1e-30
    turned = others * (unit_phasors(target).conj() / level)[..., None]
    # With w's real parts before its imaginary parts, these give Re(z) and Im(z).
    along = np.concatenate([turned.real, -turned.imag], axis=2)
    across = np.concatenate([turned.imag, turned.real], axis=2)
    weighted = across
    for _ in range(2):  # the second round plays down the frames that the first could not fit
        normal = weighted.swapaxes(1, 2) @ across + 1e-9 * np.eye(across.shape[2])
        weights = np.linalg.solve(normal, along.sum(axis=1)[..., None])
        misses = abs(across @ weights)
        usual = np.median(misses, axis=1, keepdims=True) + 1e-30
        weighted = across / (1 + (misses / (2 * usual)) ** 2)
    z = ((along + 1j * across) @ weights)[..., 0]
    # In a dry room, a microphone midway between two has the phase of their sum, at a gain that
    # changes with the direction. But it is as loud as they are, which a processed channel is not.
    gains = np.log((np.array([abs(z) * level, level]) + 1e-30) / (abs(target) + 1e-30))
    level_errors = np.median(abs(gains - np.median(gains, axis=2, keepdims=True)), axis=2)
    # And processing changes the gain at every frequency, where a direction spares the low ones.
    level_error = np.quantile(level_errors, STEADIEST_BINS, axis=1).min()
    return Imitation(float(np.median(np.median(abs(np.angle(z)), axis=1))), float(level_error))


def _spectra(
    samples: np.ndarray, sample_rate: int, seconds: float, hertz: np.ndarray
) -> np.ndarray:
    """(bin, frame, channel) at a few frequencies, without frames in which a channel is silent."""
    stft = Stft.lasting(seconds, sample_rate, overlap=1)
    bins = np.unique(np.round(stft.window * np.minimum(hertz / sample_rate, 0.45)).astype(int))
    spectra = stft.analyse_inside(samples)[:, :, bins]
    spectra = spectra[:, spectra.any(axis=2).all(axis=0)]
    return spectra[:, :: -(-spectra.shape[1] // MOST_FRAMES) or 1].T.astype(complex)
