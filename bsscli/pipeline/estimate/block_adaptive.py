"""Block-adaptive demixing, which follows sources that keep moving.

It is the engine's iteration with a demixing for every block of half a second. A block's weighted
covariances are the mean of all blocks', weighted by nearness in time. The weights have long tails,
so a source that is silent nearby is still known from where it was last heard, or will be next.

Where one moving source fills a band, fixed filters split it between two outputs, and iterating
keeps it so. So bands are solved in turn, outwards from those that speech separates best, and each
is guided by the sources' envelopes in the bands before it.
"""

import numpy as np

from bsscli.dsp.covariance import Whitening
from bsscli.dsp.filters import FixedFilters, InterpolatedFilters
from bsscli.dsp.spans import cut
from bsscli.dsp.spectrogram import spectra_of
from bsscli.kernels import matrices
from bsscli.kernels.blocks import to_blocks
from bsscli.kernels.covariances import weighted_covariances
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.threads import worker_threads
from bsscli.methods.mixture import Mixture, projection_back
from bsscli.methods.updates import pairwise_projection
from bsscli.recipe.local_models import LocalPower
from bsscli.recipe.presets import local_reach
from bsscli.recipe.subspace_penalty import add_price, shared_out
from bsscli.recording import Recording

BLOCK_SECONDS = 0.5
# Each iteration's reach in seconds, and the guide's share in its variances. The reach is that at
# REACH_HERTZ. A shorter wave changes sooner, so the reach falls with the root of the frequency.
ITERATIONS = ((2, 1), (1, 1), (1, 0.3), (0.8, 0.3), (0.8, 0.2), (0.8, 0.2))
REACH_HERTZ, LOWEST_HERTZ = 500, 125
SUREST_HERTZ = (250, 1250)  # where the fixed filters give the first guide
GUIDE_MEMORY = 0.6  # from one band to the next
GUIDE_FLOOR = 0.01  # of a source's mean power, so that a pause in the guide forbids nothing
HIGHEST_HERTZ = 8000  # above it a step of a few centimetres changes everything
SPARE_COMPONENTS = 2  # beside the sources
SPARE_HERTZ = 2000  # above it, spare components are not worth their time
BAND_BINS = 100  # that are solved together
MOST_WEIGHTS = 2**22  # in the result; many channels are followed in a narrower band
LOADING = 1e-6  # on whitened covariances, for blocks that hold no sound
TINY = np.float32(1e-12)


def adapt_filters(
    filters: FixedFilters, mixture: Recording, span: range, reference: int
) -> InterpolatedFilters:
    """From filters that were fitted to the whole span, which is up to about half a minute."""
    stft, rate, sources = filters.stft, mixture.sample_rate, len(filters.demixing)
    frames = max(1, round(BLOCK_SECONDS * rate / stft.hop))
    knots = np.arange(span.start, span.stop, frames * stft.hop) + frames * stft.hop / 2
    bin_hertz = rate / stft.fft_size
    affordable = MOST_WEIGHTS / (len(knots) * sources * mixture.channels)
    bins = max(1, int(min(stft.bins, HIGHEST_HERTZ / bin_hertz + 1, affordable)))
    spectra = spectra_of(mixture, span, stft, slice(bins), frames)
    spectra /= np.sqrt(np.mean(abs(spectra) ** 2)) + 1e-30
    apart = abs(knots - knots[:, None]) / rate
    demixing = np.empty((sources, mixture.channels, len(knots), bins), np.complex64)
    mixing = np.empty((mixture.channels, sources, len(knots), bins), np.complex64)

    def follow_band(band: slice, guide: np.ndarray) -> np.ndarray:
        """Returns the guide for the next."""
        hertz = max(bin_hertz * (band.start + band.stop) / 2, LOWEST_HERTZ)
        components = sources + SPARE_COMPONENTS * (hertz < SPARE_HERTZ)
        rows = filters.demixing[..., band]
        adaptive = _AdaptiveBand(spectra[..., band], rows, len(knots), components, reference)
        for seconds, share in ITERATIONS:
            variances = _variances(adaptive.power(), guide, share, local_reach(stft, rate))
            distance = apart / (seconds * np.sqrt(REACH_HERTZ / hertz))
            adaptive.update(variances, nearness=(1 + distance**2 / 2) ** -2)
        demixing[..., band], mixing[..., band] = adaptive.filters()
        return GUIDE_MEMORY * guide + (1 - GUIDE_MEMORY) * _envelopes(adaptive.power())

    width = max(BAND_BINS // max(sources // 4, 1) ** 2, 4)  # matrices grow with sources
    bands = [slice(band.start, band.stop) for band in cut([range(bins)], width)]
    low, high = (min(int(hertz / bin_hertz), bins - 1) for hertz in SUREST_HERTZ)
    surest = slice(low, high + 1)
    anchored = (filters.mixing[reference, :, None] * filters.demixing)[..., :bins]
    first = min(round(surest.start / width), len(bands) - 1)
    with worker_threads():
        heard = abs(filter_spectra(anchored[..., surest], spectra[..., surest])) ** 2
        inner = follow_band(bands[first], _envelopes(heard + TINY))
        for outwards in (bands[first + 1 :], bands[:first][::-1]):
            guide = inner
            for band in outwards:
                guide = follow_band(band, guide)
    return InterpolatedFilters(stft, filters.demixing, filters.mixing, knots, demixing, mixing)


def _envelopes(power: np.ndarray) -> np.ndarray:
    """(source, frame, bin) to (source, frame, 1), at mean 1. All bins count alike."""
    envelopes = (power / power.sum(axis=0).mean(axis=0)).mean(axis=2, keepdims=True)
    return envelopes / envelopes.mean(axis=1, keepdims=True)


def _variances(power: np.ndarray, guide: np.ndarray, share: float, reach: int) -> np.ndarray:
    """A geometric mean of the guide, which has that share, and each source's own local power."""
    own = np.array([LocalPower({"reach": reach}, one.shape, 0).update(one) for one in power])
    own /= own.mean(axis=1, keepdims=True)
    return own ** (1 - share) * (guide + GUIDE_FLOOR) ** share


class _AdaptiveBand:
    """One band's demixing in every block, of the mixture's strongest components, whitened.

    Matrices have the shape (row, column, block x bin), so that the kernels take all at once.
    """

    def __init__(
        self, spectra: np.ndarray, rows: np.ndarray, blocks: int, components: int, reference: int
    ) -> None:
        mixture = Mixture(spectra)
        whitening = Whitening.of(mixture.covariance, most=components)
        whitener, colourer = whitening.forward, whitening.back
        self._whitener, self._colourer = np.tile(whitener, blocks), np.tile(colourer, blocks)
        self._blocks, self._reference, self._sources = blocks, reference, len(rows)
        self._white = filter_spectra(whitener, spectra)  # (component, frame, bin)
        self._spectra = to_blocks(self._folded(self._white))[0]
        self._identity = matrices.identity(len(whitener), blocks * mixture.bins)
        self._block_covariance = self._weighted(np.ones((1, *mixture.shape), np.float32))
        self._covariance = self._identity

        # Bins without sound have rows that whitening may leave dependent.
        start = matrices.multiply(rows, colourer)
        start /= np.linalg.norm(start, axis=1, keepdims=True) + 1e-30
        start += LOADING * self._identity[: len(rows), :, : mixture.bins]
        self._rows = self._anchored(np.tile(start, blocks))

    def update(self, variances: np.ndarray, nearness: np.ndarray) -> None:
        """One step of IP2. `nearness` (block, block) weighs the blocks for each other."""
        sources = self._sources
        weighted = self._averaged(self._weighted(variances), nearness)
        self._covariance = self._averaged(self._block_covariance, nearness)[0]

        demixing = np.concatenate([self._rows, self._background_rows()])
        has_background = len(demixing) > sources
        unmixed = [*weighted, self._covariance] if has_background else weighted
        covariances = np.array([matrices.transform(demixing, each) for each in unmixed])
        if has_background:
            weak = matrices.transform(demixing[:, sources:], self._covariance[sources:, sources:])
            add_price(covariances, weak)
        step = pairwise_projection(covariances, sources)
        self._rows = self._anchored(matrices.multiply(step[:sources], demixing))

    def filters(self) -> tuple[np.ndarray, np.ndarray]:
        """Demixing and mixing, as (row, column, block, bin). The stems add up to the reference."""
        demixing = matrices.multiply(self._rows, self._whitener)
        mixing = matrices.multiply(self._colourer, self._projection_back(self._rows))
        reference = matrices.identity(len(mixing), 1)[self._reference]
        demixing = shared_out(demixing, reference)
        return self._by_block(demixing), self._by_block(mixing)

    def power(self) -> np.ndarray:
        """(source, frame, bin), with rows that glide from one block's middle to the next."""
        rows, frames = self._by_block(self._rows.astype(np.complex64)), self._white.shape[1]
        position = np.clip(
            (np.arange(frames) + 0.5) * self._blocks / frames - 0.5, 0, self._blocks - 1
        )
        earlier, later = position.astype(int), np.ceil(position).astype(int)
        before, after = ((rows[:, :, i] * self._white).sum(axis=1) for i in (earlier, later))
        outputs = before + (position - earlier).astype(np.float32)[:, None] * (after - before)
        return abs(outputs) ** 2 + TINY

    def _weighted(self, variances: np.ndarray) -> np.ndarray:
        """Each block's own covariance, weighted by each of the variances (source, frame, bin)."""
        folded = list(np.ascontiguousarray(self._folded(variances), np.float32))
        bins = self._identity.shape[2]
        noise = np.full(bins, LOADING, np.float32)
        return weighted_covariances(self._identity, self._spectra, noise, folded, slice(0, bins))

    def _averaged(self, covariances: np.ndarray, nearness: np.ndarray) -> np.ndarray:
        weights = nearness / nearness.sum(axis=1, keepdims=True)
        return (
            (weights @ self._by_block(covariances).view(float))
            .view(complex)
            .reshape(covariances.shape)
        )

    def _background_rows(self) -> np.ndarray:
        """Rows that are uncorrelated with the sources: OverIVA's constraint."""
        sources = self._sources
        if sources == len(self._identity):
            return self._rows[:0]
        cross = matrices.multiply(self._rows, self._covariance)
        strong = -matrices.adjoint(matrices.solve(cross[:, :sources], cross[:, sources:]))
        return np.concatenate([strong, self._identity[sources:, sources:]], axis=1)

    def _projection_back(self, rows: np.ndarray) -> np.ndarray:
        return projection_back(rows, self._covariance)

    def _anchored(self, rows: np.ndarray) -> np.ndarray:
        """Scaled to give each source as the reference hears it, so that blocks agree in scale."""
        heard = matrices.multiply(self._colourer[[self._reference]], self._projection_back(rows))
        return heard[0][:, None] * rows

    def _folded(self, values: np.ndarray) -> np.ndarray:
        """(any, frame, bin) to (any, frame in its block, block x bin)."""
        count, frames, bins = values.shape
        blocked = values.reshape(count, self._blocks, frames // self._blocks, bins)
        return blocked.swapaxes(1, 2).reshape(count, frames // self._blocks, -1)

    def _by_block(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], self._blocks, -1)
