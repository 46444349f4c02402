"""Single-source zones: moments that one source has to itself, and how the microphones hear it.

A frame's *feature* is the mean of `x xᴴ / |x|²` in each of some narrow bands, over the bins where
sound sets in: those hold more of the direct sound than of its reverberation. A *zone* is the mean
feature of a few frames, within a two-second *segment*, that are strong and agree with one another.
Nothing is assumed of where the microphones stand or which way they face.
"""

from dataclasses import dataclass

import numpy as np

from bsscli.dsp.covariance import Whitening
from bsscli.dsp.stft import Stft
from bsscli.kernels.threads import parallel_stream
from bsscli.methods.spatial.hermitian import pack, unpack
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recording import Recording

FRAME_SECONDS = 0.064
BAND_BINS = 8  # 125 Hz: narrow enough for microphones a metre apart
MOST_BANDS = 64  # so up to 8 kHz
MOST_CHANNELS = 4
NOISE_QUANTILE = 0.1  # of a bin's power over time
ABOVE_NOISE = 4.0  # in power, for a bin to count
SEGMENT_FRAMES = 64  # segments overlap by half
SEGMENTS_AT_ONCE = 20
MEMBERS = 8  # frames in a zone
PER_SEGMENT = 3  # zones
DIFFUSE_LOADING = 0.3  # keeps whitening from raising what diffuse sound lacks without bound
THIN_BAND = 0.15  # a band with this share of its bins counted gets half its full length


@dataclass(frozen=True)
class Zones:
    features: np.ndarray  # (segment, zone, band, entry): 0 for sound from all around
    moments: np.ndarray  # (segment, zone, member): the sample in the middle of each frame


def find_zones(
    recording: Recording, per_segment: int = PER_SEGMENT, on_progress: OnProgress = ignore_progress
) -> Zones:
    stft = Stft.of_about(max(FRAME_SECONDS * recording.sample_rate, 4 * BAND_BINS))
    channels = np.linspace(0, recording.channels - 1, min(recording.channels, MOST_CHANNELS))
    half_segment = SEGMENT_FRAMES // 2 * stft.hop
    starts = range(0, max(1, recording.length - half_segment), SEGMENTS_AT_ONCE * half_segment)

    def zones_from(start: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        stop = min(start + (SEGMENTS_AT_ONCE + 1) * half_segment + stft.hop, recording.length)
        samples = recording.read(start, stop)[:, channels.astype(int)]
        frames, diffuse = _frame_features(stft.analyse_inside(samples))
        members = _agreeing_frames(frames, per_segment)
        return frames[members].mean(axis=2), start + (members + 1) * stft.hop, diffuse

    found = []
    for segments in parallel_stream(zones_from, starts, at_once=2):
        found.append(segments)
        on_progress("Listening for sources", len(found), len(starts))
    features, moments, diffuse = zip(*found, strict=True)
    whitened = _whitened(np.concatenate(features), np.sum(diffuse, axis=0))
    weights = _trace(whitened)
    whitened = _directional_part(whitened)
    whitened /= weights + THIN_BAND
    return Zones(whitened, np.concatenate(moments))


def _frame_features(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Packed: (frame, band, entry) where sound sets in, and (band, entry) for all the rest."""
    bands = min(spectra.shape[2] // BAND_BINS, MOST_BANDS)
    spectra = spectra[:, :, BAND_BINS : bands * BAND_BINS]  # the lowest band is mostly rumble
    power = np.square(abs(spectra)).sum(axis=0) + np.float32(1e-20)
    sounding = power[power.max(axis=1) > 1e-12 * power.max()][::4]  # digital silence has no noise
    by_band = sounding.reshape(len(sounding), -1, BAND_BINS).mean(axis=2)
    counted = power > ABOVE_NOISE * np.quantile(by_band, NOISE_QUANTILE, axis=0).repeat(BAND_BINS)
    counted[1:] &= power[1:] > power[:-1]
    rest = band_means(spectra[:, ::4], ~counted[::4] / power[::4])
    return band_means(spectra, counted / power), rest.sum(axis=0)


def band_means(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of `weights * x xᴴ`. Re + Im of `a conj(b)` is the real dot product of `(1 - i) a` and b."""
    channels, frames, _ = spectra.shape
    left, right = (
        values.view(np.float32).reshape(channels, frames, -1, 2 * BAND_BINS).transpose(1, 2, 0, 3)
        for values in (spectra * (weights * np.complex64((1 - 1j) / BAND_BINS)), spectra)
    )
    return np.einsum("tbik,tbjk->tbij", left, right).reshape(frames, -1, channels**2)


def _agreeing_frames(frames: np.ndarray, per_segment: int) -> np.ndarray:
    """(segment, zone, member). Each zone is found in what those before it leave over."""
    vectors = _directional_part(frames).reshape(len(frames), -1)
    size = min(SEGMENT_FRAMES, len(frames))
    count = min(MEMBERS, max(1, size // 4))
    firsts = np.arange(0, max(1, len(frames) - SEGMENT_FRAMES // 2), SEGMENT_FRAMES // 2)
    firsts = firsts.clip(max=len(frames) - size)
    agreement = np.array([vectors[t : t + size] @ vectors[t : t + size].T for t in firsts])
    apart = abs(np.arange(size) - np.arange(size)[:, None]) > 1  # overlapping frames always agree
    segments, found = np.arange(len(firsts))[:, None], []
    for _ in range(per_segment):
        evidence = agreement * apart
        members = np.sort(evidence)[:, :, -count:].sum(axis=2).argmax(axis=1, keepdims=True)
        for _ in range(3):
            members = evidence[segments, members].sum(axis=1).argsort()[:, -count:]
        found.append(firsts[:, None] + members)
        along = agreement[segments, members].mean(axis=1)
        length = abs(along[segments, members].mean(axis=1)) + 1e-12
        agreement -= along[:, :, None] * (along / length[:, None])[:, None]
    return np.stack(found, axis=1)


def _whitened(features: np.ndarray, diffuse: np.ndarray) -> np.ndarray:
    """As microphones would hear them that shared no diffuse sound. Each keeps its trace."""
    identity = _identity(diffuse)
    diffuse = diffuse * (identity.sum() / (_trace(diffuse) + 1e-20))
    whitener = np.moveaxis(
        Whitening.of(unpack((diffuse + DIFFUSE_LOADING * identity).T)).forward, 2, 0
    )
    units = unpack(np.eye(len(identity))).transpose(2, 0, 1)[:, None]
    mapping = pack(
        (whitener @ units @ whitener.conj().mT).transpose(0, 2, 3, 1)
    )  # (entry, entry, band)
    whitened = np.einsum("lsbp,pqb->lsbq", features, mapping, optimize=True)
    whitened *= _trace(features) / (_trace(whitened) + 1e-20)
    return whitened


def _directional_part(packed: np.ndarray) -> np.ndarray:
    identity = _identity(packed)
    return packed - _trace(packed) * (identity / identity.sum())


def _trace(packed: np.ndarray) -> np.ndarray:
    return packed @ _identity(packed)[:, None]


def _identity(packed: np.ndarray) -> np.ndarray:
    return np.eye(round(packed.shape[-1] ** 0.5), dtype=np.float32).ravel()
