"""Each thing that a stage does around its iterations has the effect that it is there for."""

from dataclasses import replace

import numpy as np
from engines import mismatch_db, stems_of
from separating import RATE, scene

from bsscli.dsp.stft import Stft
from bsscli.kernels.filtering import filter_spectra
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.progress import ignore_progress
from bsscli.recipe import fixed_filters
from bsscli.recipe.method import Method
from bsscli.recipe.presets import plan_stages
from bsscli.recipe.stages import run_stage
from bsscli.recipe.warm_start import start_engine

WARM_START, CHOSEN, *_, LONGEST = plan_stages(Method(algo="ilrma"), RATE, 10 * RATE, 2, 2)
STFT = Stft(512, 128, 512)
MIXING = np.array([[1, 1], [0.6, -0.8]])


def planted(stft=STFT):
    """Sources, their instantaneous mixture, and an engine that has the exact answer."""
    sources = stft.analyse(scene().references / scene().references.std())
    spectra = np.tensordot(MIXING, sources, 1).astype("c8")
    rows = np.repeat(np.linalg.inv(MIXING)[:, :, None], stft.bins, axis=2).astype(complex)
    return sources, spectra, start_engine(Mixture(spectra), 2, rows)


def run(stage, engine, **changes):
    stage = replace(stage, **{"stft": STFT} | changes)
    return run_stage(stage, engine, RATE, 0, np.random.default_rng(0), ignore_progress)


def error_after(stage, stft=STFT, **changes):
    sources, spectra, engine = planted(stft)
    run(stage, engine, stft=stft, **changes)
    return mismatch_db(stems_of(engine, spectra), sources)


def test_blending_keeps_a_window_with_few_frames_from_spoiling_good_filters():
    few_frames = Stft(16000, 4000, 16000)
    assert error_after(LONGEST, few_frames) < error_after(LONGEST, few_frames, blend=False) - 2.5


def test_settling_keeps_a_random_model_from_spoiling_good_filters():
    first_step = {"iterations": 1, "reorder": False}
    assert error_after(CHOSEN, **first_step) < error_after(CHOSEN, settling=0, **first_step) - 3


def test_a_stage_mends_swapped_bins():
    sources, spectra, engine = planted()
    engine.rows[..., 100:140] = engine.rows[::-1, :, 100:140].copy()
    run(CHOSEN, engine, iterations=1)
    assert mismatch_db(stems_of(engine, spectra)[..., 100:140], sources[..., 100:140]) < -10


def test_the_warm_start_stops_once_it_has_converged():
    report = run(WARM_START, planted()[2], iterations=200)
    assert 1 < report.iterations == len(report.costs) < 50


def test_new_bins_follow_the_order_of_the_known_ones():
    sources, spectra, engine = planted()
    for order in ([0, 1], [1, 0]):
        wider = start_engine(Mixture(spectra), 2, engine.rows[order][..., :120])
        assert mismatch_db(stems_of(wider, spectra)[..., 120:], sources[order][..., 120:]) < -10


def test_the_filters_that_a_longer_window_is_handed_still_separate(monkeypatch):
    """Unanchored, each bin has its own scale and phase, and interpolating them mixes the bins."""
    errors, made = [], scene()

    def measured(stage, engine: Engine, *rest):
        if stage.algo == "local" and not errors:
            spectra, truth = (stage.stft.analyse(x) for x in (made.mixture, made.references))
            gains = 1 / made.mixture.std(axis=0)[:, None, None]
            outputs = filter_spectra(engine.rows, (gains * spectra)[..., : engine.mixture.bins])
            truth = truth[..., : engine.mixture.bins]
            # The share of each output that its best source explains, with one gain a bin.
            cross = abs(np.einsum("ntf,mtf->nmf", outputs, truth.conj())) ** 2
            power, true_power = ((abs(x) ** 2).sum(axis=1) for x in (outputs, truth))
            share = (cross / power[:, None] / true_power).mean(axis=2).max(axis=1)
            errors.append(10 * np.log10(1 - share.mean()))
        return run_stage(stage, engine, *rest)

    monkeypatch.setattr(fixed_filters, "run_stage", measured)
    fixed_filters.fit_filters(made.mixture, RATE, Method(algo="auxiva"), sources=2)
    assert errors[0] < -10
