"""Keeping each talker in one stem, from one set of filters to the next.

Filters that are fitted apart give their sources in any order. Three things tell who is who:

- a talker who has not moved is heard through the very same relative transfer function;
- of all the ways to get from the old directions to the new, the shortest is the likeliest;
- a voice keeps its long-term spectrum.
"""

from dataclasses import dataclass, replace

import numpy as np

from bsscli.dsp.filters import FixedFilters, InterpolatedFilters
from bsscli.dsp.stft import Stft
from bsscli.methods.permutation.bins import best_orders

HERTZ_STEP = 8
HERTZ = np.arange(200, 4000, HERTZ_STEP)  # where places are compared
VOICE_SECONDS = 0.064
VOICE_HERTZ = 4000
PRESENT = 0.03  # of the loudest stem's power; a stem with less may hold only what leaked into it
PRESENCE_QUANTILE = 0.98  # of the frames: someone who says little is still there
UNMOVED = 0.25  # of the distance between talkers; a transfer that differs by less is the same
SMALLEST_DELAY, SMALLEST_BALANCE = 5e-5, 0.15  # differences that mean anything; seconds, amplitude
FARTHEST = 9  # squared distance, in spreads of the talkers; a wrong delay may cost no more
TRANSFER_WEIGHT, VOICE_WEIGHT = 6, 6  # against a move by one spread


@dataclass(frozen=True)
class _Talkers:
    """What is known of each source. The first axis is the source."""

    transfers: np.ndarray  # (source, channel, frequency): to each microphone, at unit length
    voices: np.ndarray  # (source, bin): the mean shape of the spectrum
    presence: np.ndarray  # (source,): from 0, unheard, to 1


class SourceOrder:
    """Remembers who is in which stem, and where they were last heard."""

    def __init__(self, sample_rate: int, reference: int) -> None:
        self._rate, self._reference = sample_rate, reference
        self._known: _Talkers | None = None

    def in_order(self, filters: FixedFilters, stems: np.ndarray) -> FixedFilters:
        """The next filters, with their sources in the known order. `stems` are what they give."""
        first, last = (self._transfers(filters, knot) for knot in (0, -1))
        heard = _Talkers(first, *_voices(stems, self._rate))
        if self._known is None:
            self._known = replace(heard, transfers=last)
            return filters
        known = self._known
        order = best_orders(_likeness(known, heard)[None])[0]
        presence = heard.presence[order]
        is_heard = presence > np.minimum(known.presence, 0.5)
        share = (presence / (presence + known.presence))[:, None]
        self._known = _Talkers(
            np.where(is_heard[:, None, None], last[order], known.transfers),
            (1 - share) * known.voices + share * heard.voices[order],
            np.maximum(known.presence, presence),
        )
        return _reordered(filters, order)

    def _transfers(self, filters: FixedFilters, knot: int) -> np.ndarray:
        bins = np.round(HERTZ * filters.stft.fft_size / self._rate).astype(int)
        bins = bins[bins < filters.stft.bins]
        mixing = filters.mixing[..., bins]
        if isinstance(filters, InterpolatedFilters):
            moving = bins[bins < filters.knot_mixing.shape[3]]
            mixing[..., : len(moving)] = filters.knot_mixing[:, :, knot, moving]
        mixing = mixing * np.exp(-1j * np.angle(mixing[self._reference]))
        return (mixing / (np.linalg.norm(mixing, axis=0) + 1e-30)).swapaxes(0, 1)


def _likeness(known: _Talkers, heard: _Talkers) -> np.ndarray:
    """(known, heard): the evidence that they are the same person."""
    between = _transfer_distances(heard.transfers, heard.transfers)
    usual = between.sum() / (between.size - len(between)) + 1e-12
    unmoved = 1 - _transfer_distances(known.transfers, heard.transfers) / (UNMOVED * usual)

    moved = np.zeros_like(unmoved)
    for measure, smallest in ((_delays, SMALLEST_DELAY), (_balance, SMALLEST_BALANCE)):
        old, new = measure(known.transfers), measure(heard.transfers)
        spread = (old.var(axis=0).sum() + new.var(axis=0).sum()) / 2 + smallest**2
        moved += np.minimum(((old[:, None] - new) ** 2).sum(axis=2) / spread, FARTHEST)

    differences = ((known.voices[:, None] - heard.voices) ** 2).sum(axis=2)
    scores = TRANSFER_WEIGHT * unmoved.clip(0) - moved - VOICE_WEIGHT * differences
    return (scores - scores.mean()) * np.outer(known.presence, heard.presence)


def _transfer_distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The mean squared sine of the angle between each pair of transfers."""
    return 1 - (abs(np.einsum("imf,jmf->ijf", first, second.conj())) ** 2).mean(axis=2)


def _delays(transfers: np.ndarray) -> np.ndarray:
    """(source, channel): seconds after the reference, by GCC-PHAT (Knapp and Carter 1976)."""
    size = 2**14
    phases = np.zeros((*transfers.shape[:2], size), complex)
    phases[..., HERTZ[: transfers.shape[2]] // HERTZ_STEP] = np.exp(1j * np.angle(transfers))
    return np.fft.fftfreq(size, HERTZ_STEP)[np.fft.ifft(phases).real.argmax(axis=2)]


def _balance(transfers: np.ndarray) -> np.ndarray:
    """(source, channel): how loud, which is all that tells directions apart at one spot."""
    return abs(transfers).mean(axis=2)


def _voices(stems: np.ndarray, sample_rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Each (sample, source) stem's voice, and its presence."""
    stft = Stft.of_about(VOICE_SECONDS * sample_rate)
    bins = int(VOICE_HERTZ * stft.window / sample_rate)
    power = abs(stft.analyse_inside(stems)[..., 1:bins]) ** 2
    level = power.sum(axis=2) + 1e-30
    loud = np.quantile(level, PRESENCE_QUANTILE, axis=1)
    # Each frame in which the source is heard counts alike, however loud.
    shares = level / (level + PRESENT * loud[:, None]) * level / level.sum(axis=0)
    voices = np.log(np.einsum("nt,ntf->nf", shares, np.sqrt(power / level[..., None])) + 1e-12)
    voices -= voices.mean(axis=1, keepdims=True)
    return voices / np.sqrt(voices.shape[1]), loud**2 / (loud**2 + (PRESENT * loud.max()) ** 2)


def _reordered(filters: FixedFilters, order: np.ndarray) -> FixedFilters:
    filters = replace(filters, demixing=filters.demixing[order], mixing=filters.mixing[:, order])
    if not isinstance(filters, InterpolatedFilters):
        return filters
    demixing, mixing = filters.knot_demixing[order], filters.knot_mixing[:, order]
    return replace(filters, knot_demixing=demixing, knot_mixing=mixing)
