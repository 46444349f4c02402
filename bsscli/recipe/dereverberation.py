"""Removes late echo from all microphones, by WPE filters that are renewed along the recording."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bsscli.dsp.covariance import spatial_covariance
from bsscli.dsp.processors import Processed
from bsscli.dsp.spans import cut, find_runs
from bsscli.dsp.spool import Spool
from bsscli.dsp.stft import Stft, quick_size
from bsscli.dsp.views import block_length
from bsscli.errors import option
from bsscli.kernels.threads import worker_threads
from bsscli.methods.wpe import TINY, Wpe
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recording import Recording, read_padded

WINDOW_SECONDS = 0.064
HOPS_PER_WINDOW = 3
DELAY = 3  # frames: what arrives sooner belongs to the voice
SEGMENT_SECONDS = 24  # the longest that one set of filters serves
FRAMES_PER_UNKNOWN = 8  # with fewer, the filters would take much of the voice with them
MOST_PREDICTORS = 8  # a larger array predicts from this many of its principal components
EXPONENT, FLOOR, LOADING = 0.75, 1e-3, 1e-3  # see `Wpe`
FAINTEST_COMPONENT = 1e-7  # of the strongest one's power
RUN = 32  # frames that are held out together, since neighbours are too alike to check each other
PROBED_BINS = slice(1, None, 3)  # of the lowest band
# Shares of the power that are echo. Under the first, the filters' own error would outweigh it.
DRY, ECHOING = 0.015, 0.04
MOST_OVER_TYPICAL = 3  # a bin that is more predictable than this holds a steady tone, not more echo
SUSPECT_LOSS = 0.45  # share of the power; speech in a hall loses about a third


class Band(NamedTuple):
    top: float  # hertz
    unknowns: int  # taps x predictors
    iterations: int


# Echo dies sooner at high frequencies, which also hold little of the sound but most of the bins.
BANDS = (Band(2000, 48, 3), Band(4000, 24, 2), Band(8000, 16, 1))


def dereverberate(mixture: Recording, on_progress: OnProgress = ignore_progress) -> Recording:
    """The same microphones with less echo. All of it is computed now, and kept."""
    dry = Spool(Processed(mixture, Dereverberation(mixture)))
    dry.fill(on_progress, "Removing echo")
    return dry


def about_dereverberation(before: np.ndarray, after: np.ndarray) -> list[str]:
    """A notice if the same samples lost more than a room's echo usually accounts for."""
    loss = 1 - np.square(after).sum() / np.square(before).sum()
    if loss < SUSPECT_LOSS:
        return []
    return [
        f"{option('dereverb', True)} removed {loss:.0%} of the recording's power. Held notes "
        "count as echo: if this is music, leave the option out."
    ]


@dataclass(frozen=True)
class EchoFilters:
    """Predicts the echo in one band of one segment."""

    bins: slice
    wpe: Wpe
    whitening: np.ndarray  # (bin, microphone, predictor)
    filters: np.ndarray  # (bin, tap x predictor, microphone)

    def echo(self, spectra: np.ndarray) -> np.ndarray:
        """Of this band's (microphone, frame, bin), in the same shape."""
        return self.wpe.echo(np.ascontiguousarray(spectra.T) @ self.whitening, self.filters).T


class Dereverberation:
    """A `Processor` for `mixture`. A segment's filters are fitted when a block first needs them."""

    def __init__(self, mixture: Recording) -> None:
        hop = quick_size(WINDOW_SECONDS * mixture.sample_rate / HOPS_PER_WINDOW)
        self._mixture = mixture
        self._stft = stft = Stft(HOPS_PER_WINDOW * hop, hop, HOPS_PER_WINDOW * hop)
        longest = int(SEGMENT_SECONDS * mixture.sample_rate / hop)
        self._segments = cut([range(stft.frames(mixture.length))], longest)  # in frames
        self._fitted: dict[range, list[EchoFilters]] = {}
        self._predictors = min(mixture.channels, MOST_PREDICTORS)
        self._reach = DELAY + BANDS[0].unknowns // self._predictors  # frames that `x̃` looks back
        self.outputs, self.hop = mixture.channels, hop
        self.context = stft.window + self._reach * hop

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        offset = start // self.hop
        frames = range(offset, offset + self._stft.frames(len(block)))
        segments = [s for s in self._segments if s.start < frames.stop and frames.start < s.stop]
        with worker_threads():
            self._fitted = {
                segment: self._fitted[segment] if segment in self._fitted else self._fit(segment)
                for segment in segments
            }
            spectra = self._stft.analyse(block)
            echo = np.zeros_like(spectra)
            # The overlap of the frames is the crossfade from one segment's filters to the next.
            for segment, bands in self._fitted.items():
                first, last = max(segment.start - offset, 0), segment.stop - offset
                earliest = max(first - self._reach, 0)
                for band in bands:
                    predicted = band.echo(spectra[:, earliest:last, band.bins])
                    echo[:, first:last, band.bins] = predicted[:, first - earliest :]
            dry = block - self._stft.synthesise(echo, len(block))
        # Digital silence has no echo to lose, and taking some away would make a sound.
        for silence in find_runs(np.count_nonzero(block, axis=1) == 0, shortest=self.hop):
            dry[silence.start : silence.stop] = 0
        return dry

    def _fit(self, segment: range) -> list[EchoFilters]:
        stft, rate = self._stft, self._mixture.sample_rate
        tops = [min(round(band.top * stft.fft_size / rate), stft.bins) for band in BANDS]
        spectra = self._spectra(segment, tops[-1])
        sounding = np.count_nonzero(spectra.any(axis=(0, 2)))
        most_unknowns = int(sounding) // FRAMES_PER_UNKNOWN
        bands = [
            (_wpe_for(band, self._predictors, most_unknowns), slice(bottom, top))
            for band, bottom, top in zip(BANDS, [0, *tops[:-1]], tops, strict=True)
            if bottom < top
        ]
        wpe, lowest = bands[0]
        share = _echo_share(wpe, spectra[..., lowest][..., PROBED_BINS]) if wpe.taps else 0
        return [_fit_band(wpe, spectra, bins, share) for wpe, bins in bands if share > DRY]

    def _spectra(self, frames: range, bins: int) -> np.ndarray:
        """The lowest bins of some frames, read piece by piece: (microphone, frame, bin)."""
        stft, mixture = self._stft, self._mixture
        spectra = np.empty((mixture.channels, len(frames), bins), np.complex64)
        before = stft.overlap - 1  # frames that reach back past the start of a piece
        for piece in cut([frames], block_length(mixture.channels, stft.hop) // stft.hop):
            samples = read_padded(mixture, (piece.start - before) * stft.hop, piece.stop * stft.hop)
            whole = stft.analyse(samples)[:, before : before + len(piece), :bins]
            spectra[:, piece.start - frames.start : piece.stop - frames.start] = whole
        return spectra


def _wpe_for(band: Band, predictors: int, most_unknowns: int) -> Wpe:
    return Wpe(
        taps=min(band.unknowns, most_unknowns) // predictors,
        delay=DELAY,
        iterations=band.iterations,
        predictors=predictors,
        exponent=EXPONENT,
        floor=FLOOR,
        loading=LOADING,
    )


def _echo_share(wpe: Wpe, spectra: np.ndarray) -> float:
    """The share of a typical bin's power that filters predict in frames which they have not seen.

    On their own frames they always predict something, also in a dry room.
    """
    whitening, colouring = _principal_components(spectra)
    x = np.ascontiguousarray(spectra.T)
    components, echo = x @ whitening, np.zeros_like(x)
    is_odd = np.arange(x.shape[1]) // min(RUN, x.shape[1] // 2) % 2 == 1
    for held_out in (is_odd, ~is_odd):
        filters = replace(wpe, iterations=1).fit(components, ~held_out) @ colouring
        echo[:, held_out] = wpe.echo(components, filters)[:, held_out]
    return float(np.median(_share_of(x, echo)))


def _fit_band(wpe: Wpe, spectra: np.ndarray, bins: slice, typical_share: float) -> EchoFilters:
    """WPE on whitened microphones, where quiet directions count and float32 is enough."""
    whitening, colouring = _principal_components(spectra[..., bins])
    x = np.ascontiguousarray(spectra[..., bins].T)
    components = x @ whitening
    filters = wpe.fit(components) @ colouring
    shares, most = _share_of(x, wpe.echo(components, filters)), MOST_OVER_TYPICAL * typical_share
    filters *= (most / np.maximum(shares, most))[:, None, None]
    filters *= np.interp(typical_share, [DRY, ECHOING], [0, 1])
    return EchoFilters(bins, wpe, whitening[..., : wpe.predictors], filters)


def _share_of(x: np.ndarray, echo: np.ndarray) -> np.ndarray:
    """For each bin of (bin, frame, microphone), the share of the power that `echo` accounts for."""
    x, echo = x.reshape(len(x), -1), echo.reshape(len(x), -1)
    return np.vecdot(x, echo).real / (np.vecdot(x, x).real + TINY)


def _principal_components(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each bin, the matrix from a row of microphones to components of power 1, and back."""
    powers, directions = np.linalg.eigh(spatial_covariance(spectra).T)
    powers, directions = powers[:, ::-1], directions[..., ::-1]  # the strongest first
    scales = np.sqrt(np.maximum(powers, FAINTEST_COMPONENT * powers[:, :1] + TINY))[:, None]
    whitening, colouring = directions / scales, (directions * scales).conj().swapaxes(1, 2)
    return whitening.astype(np.complex64), colouring.astype(np.complex64)
