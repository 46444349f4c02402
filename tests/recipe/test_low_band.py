"""The two steps that finish a separation in the low band, on planted errors."""

import numpy as np
from separating import RATE, scene, sdr

import bsscli
from bsscli.dsp.stft import Stft
from bsscli.methods.permutation.fundamental import order_low_bins
from bsscli.recipe import fixed_filters, multiresolution


def test_a_swapped_bass_is_found_by_its_pitch():
    stft = Stft(4096, 1024, 4096)
    heard, hertz = stft.analyse(scene(2, seconds=8).references), RATE / 4096
    right = order_low_bins(heard, stft, hertz)
    swapped = slice(round(100 / hertz), round(400 / hertz))
    heard[..., swapped] = heard[::-1, :, swapped]
    assert np.mean(right[:, 0] == 0) > 0.95
    assert np.mean(order_low_bins(heard, stft, hertz)[swapped, 0] == 1) > 0.8


def linear_sdr(made):
    return sdr(bsscli.separate(made.mixture, RATE, strength=0).sources, made.references)


def test_the_recipe_mends_a_bass_that_every_other_cue_has_swapped(monkeypatch):
    made, run_stage = scene(2, seconds=8), fixed_filters.run_stage
    plain = linear_sdr(made)

    def swapping(stage, engine, *more):
        report = run_stage(stage, engine, *more)
        if stage.stft.window == RATE // 2:
            engine.rows[..., 50:200] = engine.rows[::-1, :, 50:200].copy()
        return report

    monkeypatch.setattr(fixed_filters, "run_stage", swapping)
    assert linear_sdr(made) > plain - 5


def test_the_weights_of_short_frames_better_long_filters(monkeypatch):
    made = scene(2, seconds=6, t60=0.4)
    refined = linear_sdr(made)
    monkeypatch.setattr(multiresolution, "ITERATIONS", 0)
    assert refined > linear_sdr(made) + 0.5
