"""From a mixture to fixed filters: the recipe's stages, run one after another on the engine."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from bsscli.dsp.filters import FixedFilters, peak_gain
from bsscli.dsp.stft import HANN_POWER
from bsscli.kernels import matrices
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.threads import worker_threads
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.methods.permutation.fundamental import order_low_bins
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.bands import find_bands
from bsscli.recipe.method import Method
from bsscli.recipe.multiresolution import LowSpectra, refine_on_short_frames
from bsscli.recipe.presets import plan_stages
from bsscli.recipe.stages import Stage, StageReport, run_stage
from bsscli.recipe.subspace_penalty import principal_rows, shared_out
from bsscli.recipe.warm_start import anchored_rows, choose_anchors, regrid, start_engine, with_bins

PITCH_WINDOW = 0.2  # seconds, from which a voice's low harmonics have bins of their own


def fit_filters(
    signal: np.ndarray,
    sample_rate: int,
    method: Method,
    *,
    sources: int,
    ref_mic: int = 0,
    moves: bool = False,
    on_progress: OnProgress = ignore_progress,
) -> tuple[FixedFilters, tuple[StageReport, ...]]:
    """Fit filters to a finite (sample, channel) signal, whatever each channel's gain.

    Spare microphones' weak components are penalised until the last window. A window shorter than
    the reverberation sees each source in several directions, just as if it moved. If the mixing
    really `moves` during the signal, the penalty stays to the end.
    """
    stages = plan_stages(method, sample_rate, len(signal), signal.shape[1], sources)
    stft, has_spare = stages[-1].stft, signal.shape[1] > sources > 1
    stages = [replace(s, penalised=has_spare and (moves or s.stft != stft)) for s in stages]
    signal = signal / peak_gain(signal)
    gains = (HANN_POWER * np.einsum("tm,tm->m", signal, signal) / len(signal) + 1e-60) ** -0.5
    signal *= gains
    rng = np.random.default_rng(method.seed)
    with worker_threads():
        engine, reports = _climb(stages, signal, sample_rate, sources, ref_mic, rng, on_progress)
        if stages[-1].penalised:
            mixing = engine.mixture.projection_back(engine.rows)
            reference = np.eye(len(mixing))[ref_mic, :, None]
            engine.rows[:] = shared_out(mixing[ref_mic][:, None] * engine.rows, reference)
        demixing, mixing = _filters(engine, stft.bins)
    return FixedFilters(stft, demixing * gains[:, None], mixing / gains[:, None, None]), reports


def _climb(
    stages: list[Stage],
    signal: np.ndarray,
    sample_rate: int,
    sources: int,
    ref_mic: int,
    rng: np.random.Generator,
    on_progress: OnProgress,
) -> tuple[Engine, tuple[StageReport, ...]]:
    """Stages that see the same spectra share an engine, and hand their filters to the next."""
    rungs = [list(rung) for _, rung in groupby(stages, lambda stage: (stage.stft, stage.band))]
    reports, rows, bands = [], None, None
    for index, rung in enumerate(rungs):
        stft = rung[0].stft
        spectra = stft.analyse(signal)
        bands = bands or find_bands(spectra, sample_rate)
        mixture = Mixture(spectra[..., : bands.bins(rung[0].band, stft.bins)])
        has_pitch = rung[-1].reorder and stft.window >= PITCH_WINDOW * sample_rate
        is_refined = rung[-1].on_short_frames and not rung[-1].penalised
        needs_low = sources > 1 and (has_pitch or is_refined)
        low = LowSpectra.of(spectra, stft, sample_rate) if needs_low else None
        del spectra
        if rows is None and rung[0].penalised:
            engine = Engine(mixture, principal_rows(mixture, sources))
        else:
            engine = start_engine(mixture, sources, rows)
        reports += [
            run_stage(stage, engine, sample_rate, ref_mic, rng, on_progress) for stage in rung
        ]
        if low and has_pitch:
            _order_low_bins(engine, low, ref_mic)
        if low and is_refined:
            refine_on_short_frames(engine, low, ref_mic)
        if rung is not rungs[-1]:
            rows = anchored_rows(engine, choose_anchors(engine, ref_mic))
            rows = regrid(rows, stft, rungs[index + 1][0].stft)
            del engine, mixture  # before the next one takes as much memory again
    return engine, tuple(reports)


def _order_low_bins(engine: Engine, low: LowSpectra, ref_mic: int) -> None:
    rows = with_bins(anchored_rows(engine, np.full(engine.sources, ref_mic)), low.stft.bins)
    heard = filter_spectra(rows, low.spectra)
    order = order_low_bins(heard, low.stft, low.rate / low.stft.fft_size)[: engine.mixture.bins]
    lowest = engine.rows[..., : len(order)]
    lowest[:] = np.take_along_axis(lowest, order.T[:, None], axis=0)


def _filters(engine: Engine, bins: int) -> tuple[np.ndarray, np.ndarray]:
    """Demixing and mixing for all bins. Empty bands pass as they are."""
    mixture, rows = engine.mixture, engine.rows
    passing = matrices.identity(mixture.channels, bins - mixture.bins)[: engine.sources]
    return (
        np.concatenate([rows, passing], axis=2),
        np.concatenate([mixture.projection_back(rows), matrices.adjoint(passing)], axis=2),
    )
