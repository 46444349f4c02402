"""A free demixing: fixed filters for each still stretch, and moving ones for each that glides."""

from dataclasses import dataclass, replace

import numpy as np

from bsscli.dsp.filters import FixedFilters
from bsscli.dsp.piecewise import Piecewise, Store
from bsscli.dsp.processors import Separator, all_at
from bsscli.dsp.spectrogram import spectra_of
from bsscli.dsp.stft import Stft, quick_size
from bsscli.errors import InputError, option
from bsscli.kernels.smoothing import smooth_bins
from bsscli.pipeline.segment import Segments
from bsscli.pipeline.segment.change_points import Stretch
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe import windows
from bsscli.recipe.fixed_filters import fit_filters
from bsscli.recipe.method import Method
from bsscli.recipe.presets import plan_stages
from bsscli.recipe.stages import StageReport
from bsscli.recording import ArrayRecording, Recording

WINDOWS_PER_CHANNEL = 4  # in an excerpt that is too short for the preset's own window
GLIDE_WINDOW = 0.4  # seconds: long enough for reverberation, short enough for a slow walk
JUMP_REACH = 1.5  # seconds each way in which a jump's exact moment is sought
JUMP_WINDOW, JUMP_HERTZ = 0.064, 4000  # the seconds and the band by which it is found
LEAST_SHARE = 1e-3  # of a bin; a stem that is quieter still does not count as better separated

Fit = tuple[Piecewise, list[Stretch], tuple[StageReport, ...]]


@dataclass(frozen=True)
class Demixer:
    mixture: Recording  # at about unit power; it may hold digital silence
    segments: Segments
    method: Method
    reference: int
    on_progress: OnProgress = ignore_progress

    def fit(self, is_still: bool) -> Fit:
        """Also gives the stretches as they were fitted, and the stages of the longest."""
        stretches, method = self.segments.stretches, self._affordable_method()
        moves = len(stretches) > 1 or stretches[0].glides
        if moves and not is_still:
            return self._fit_changing(method)
        samples = self.segments.excerpt.read(self.mixture)
        filters, stages = self._fit_filters(samples, method, moves, self.on_progress)
        return Piecewise([filters]), [], stages

    def _fit_changing(self, method: Method) -> Fit:
        from bsscli.pipeline.estimate.block_adaptive import adapt_filters
        from bsscli.pipeline.estimate.source_order import SourceOrder

        stretches, pieces, reports = list(self.segments.stretches), Store(), []
        order = SourceOrder(self.mixture.sample_rate, self.reference)
        for index, stretch in enumerate(stretches):
            self.on_progress("Following the movement", index, len(stretches))
            sounding = range(stretch.cells[0].start, min(stretch.cells[-1].stop, stretch.span.stop))
            samples = self.segments.excerpt_of(sounding).read(self.mixture)
            own_method = self._gliding_method(method, len(samples)) if stretch.glides else method
            # Even a still stretch may hold the start of the change that ends it.
            filters, stages = self._fit_filters(samples, own_method, True, ignore_progress)
            stems = self._stems(filters, ArrayRecording(samples, self.mixture.sample_rate))
            if stretch.glides:
                filters = adapt_filters(filters, self.mixture, sounding, self.reference)
            pieces.append(order.in_order(filters, stems.read(0, stems.length)))
            reports.append((len(stretch.span), stages))
            if stretch.jumps:
                before = stretches[index - 1]
                moment = self._moment_of_jump(before, stretch, pieces[-2], pieces[-1])
                stretches[index - 1] = replace(before, span=range(before.span.start, moment))
                stretches[index] = replace(stretch, span=range(moment, stretch.span.stop))
        self.on_progress("Following the movement", len(stretches), len(stretches))
        separator = Piecewise(pieces, [stretch.span.start for stretch in stretches])
        return separator, stretches, max(reports, key=lambda report: report[0])[1]

    def _fit_filters(
        self, samples: np.ndarray, method: Method, moves: bool, on_progress: OnProgress
    ) -> tuple[FixedFilters, tuple[StageReport, ...]]:
        return fit_filters(
            samples,
            self.mixture.sample_rate,
            method,
            sources=self.segments.sources,
            ref_mic=self.reference,
            moves=moves,
            on_progress=on_progress,
        )

    def _affordable_method(self) -> Method:
        """The user's method, with a shorter window if memory leaves too little for the preset's."""
        method, excerpt, sources = self.method, self.segments.excerpt, self.segments.sources
        rate, channels = self.mixture.sample_rate, self.mixture.channels
        plan_stages(method, rate, self.mixture.length, channels, sources)
        try:
            plan_stages(method, rate, excerpt.length, channels, sources)
        except InputError as error:
            if not excerpt.is_selection:
                raise InputError(f"the part with sound on it is {error}") from None
            if windows.users_window(method, rate):
                raise InputError(
                    f"the window is too long for the {excerpt.length / rate:.3g} s of {channels} "
                    f"channels that fit in memory. Choose a shorter {option('window')} or fewer "
                    f"{option('channels')}."
                ) from None
            longest = excerpt.length / (WINDOWS_PER_CHANNEL * channels)
            return replace(method, window=2 ** int(np.log2(longest)))
        return method

    def _gliding_method(self, method: Method, length: int) -> Method:
        rate, counts = self.mixture.sample_rate, (self.mixture.channels, self.segments.sources)
        window = quick_size(GLIDE_WINDOW * rate)
        longest = min(windows.longest_window(*counts), length / windows.windows_needed(*counts))
        if windows.users_window(method, rate) or window > longest:
            return method
        return replace(method, window=window)

    def _moment_of_jump(self, before: Stretch, after: Stretch, *filters: Separator) -> int:
        """Where the later filters begin to separate better than the earlier.

        It lies near the cut between the stretches or any short pause there, within a third of each.
        """
        rate, cut = self.mixture.sample_rate, after.span.start
        pause = after.cells[0].start - before.cells[-1].stop
        reach = int(JUMP_REACH * rate) + min(pause // 2, int(2 * JUMP_REACH * rate))
        near = range(
            cut - min(reach, len(before.span) // 3), cut + min(reach, len(after.span) // 3)
        )
        stft = Stft.of_about(JUMP_WINDOW * rate)
        bins = slice(int(JUMP_HERTZ * stft.window / rate))
        earlier, later = (
            _overlap(spectra_of(self._stems(each, self.mixture), near, stft, bins))
            for each in filters
        )
        return min(
            near.start + int(np.cumsum([0, *(earlier - later)]).argmin()) * stft.hop, near.stop
        )

    def _stems(self, filters: Separator, mixture: Recording) -> Recording:
        return filters.separate(mixture, all_at(self.reference, self.segments.sources))


def _overlap(stems: np.ndarray) -> np.ndarray:
    """For each frame, how evenly the stems share the bins. Separated sources seldom do."""
    power = smooth_bins(abs(stems) ** 2, 1) + 1e-20
    return np.log(power / power.sum(axis=0) + LEAST_SHARE).sum(axis=(0, 2))
