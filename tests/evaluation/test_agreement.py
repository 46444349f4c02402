"""The metrics against independent implementations and against their definition."""

import fast_bss_eval.numpy as fast_bss_eval
import mir_eval
import numpy as np
import pytest
from scenes import make_scene
from scipy.signal import lfilter, resample

import bsscli

pytestmark = pytest.mark.filterwarnings("ignore:mir_eval.separation")
TOLERANCE_DB = 0.01


def blurred(sources, seed=0):
    """Filtered, leaking, noisy and out of order."""
    rng = np.random.default_rng(seed)
    count = sources.shape[1]
    leaks = np.eye(count) + 0.2 * rng.standard_normal((count, count))
    estimates = lfilter([0.8, 0.3, -0.1], 1, np.einsum("ts...,se->te...", sources, leaks), axis=0)
    return np.roll(estimates + 0.005 * rng.standard_normal(sources.shape), 1, axis=1)


def assert_agrees(scores, measures, judged):
    *expected, order = judged
    assert [row.estimate for row in scores.sources] == list(order)
    for measure, values in zip(measures, expected, strict=True):
        ours = [getattr(row, measure) for row in scores.sources]
        assert ours == pytest.approx(values, abs=TOLERANCE_DB), measure


@pytest.mark.parametrize(("count", "seconds"), [(2, 8), (3, 1)])  # several blocks, and one
def test_sources_agrees_with_mir_eval(count, seconds):
    references = make_scene(count, seconds=seconds).references
    estimates = blurred(references)
    judged = mir_eval.separation.bss_eval_sources(references.T, estimates.T)
    assert_agrees(bsscli.evaluate(estimates, references), ("sdr", "sir", "sar"), judged)


def test_images_agrees_with_mir_eval():
    images = make_scene(2, seconds=1).images
    estimates = blurred(images)
    judged = mir_eval.separation.bss_eval_images(source_first(images), source_first(estimates))
    scores = bsscli.evaluate(estimates, images, metric="images")
    assert_agrees(scores, ("sdr", "isr", "sir", "sar"), judged)


def source_first(images):
    return images.transpose(1, 0, 2)


def test_si_agrees_with_fast_bss_eval():
    references = make_scene(4, seconds=5).references
    estimates = blurred(references)
    judged = fast_bss_eval.si_bss_eval_sources(references.T, estimates.T)
    assert_agrees(
        bsscli.evaluate(estimates, references, metric="si"), ("sdr", "sir", "sar"), judged
    )


def test_improvements_are_over_the_reference_microphone():
    scene = make_scene(2, seconds=1)
    references = scene.images[:, :, 1]
    scores = bsscli.evaluate(blurred(references), scene.images, mixture=scene.mixture, ref_mic=1)
    unmixed = np.tile(scene.mixture[:, 1], (2, 1))
    sdr, sir, *_ = mir_eval.separation.bss_eval_sources(references.T, unmixed, False)
    for row, sdr_before, sir_before in zip(scores.sources, sdr, sir, strict=True):
        assert row.sdr_improvement == pytest.approx(row.sdr - sdr_before, abs=TOLERANCE_DB)
        assert row.sir_improvement == pytest.approx(row.sir - sir_before, abs=TOLERANCE_DB)


def test_band_limited_references_score_as_at_their_own_rate():
    """Two thirds of the spectrum are empty, so the Gram matrix is singular."""
    references = np.random.default_rng(0).standard_normal((40_000, 2))
    references *= np.hanning(len(references))[:, None]
    wide = resample(references, 3 * len(references))
    leaks = np.array([[1, 0.1], [0.01, 1]])
    scores = bsscli.evaluate(wide @ leaks, wide)
    assert [row.sir for row in scores.sources] == pytest.approx([40, 20], abs=0.2)
    assert all(row.sar > 90 for row in scores.sources)


def test_pure_tones_are_scored():
    time = np.arange(16000)[:, None] / 16000
    tones = np.sin(2 * np.pi * time * [440, 1000]) * np.hanning(16000)[:, None]
    scores = bsscli.evaluate(tones @ [[1, 0.1], [0.1, 1]], tones)
    assert [row.sdr for row in scores.sources] == pytest.approx([20, 20], abs=0.1)
    assert not scores.notices
