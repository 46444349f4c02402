"""`bsscli.evaluate` on the arrays that people really pass."""

import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scenes import make_scene
from scipy.ndimage import shift

import bsscli
from bsscli.evaluation.scores import METRICS
from bsscli.evaluation.scoring import score_signals
from bsscli.evaluation.signals import Signal


def noise(count, length=16000, seed=0):
    return np.random.default_rng(seed).standard_normal((length, count))


def noisy(references):
    """Estimates with an SDR of 20 dB."""
    return references + 0.1 * references.std() * noise(references.shape[1], len(references), 1)


def column(scores, field):
    return [getattr(row, field) for row in scores.sources]


def test_eight_shuffled_sources_are_paired():
    references = noise(8)
    order = np.random.default_rng(0).permutation(8)
    scores = bsscli.evaluate(noisy(references)[:, order], references)
    assert column(scores, "reference") == list(range(8))
    assert column(scores, "estimate") == list(np.argsort(order))


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("gain", [1e-200, 1e-6, 1e4, 1e200])
def test_a_common_gain_changes_nothing(metric, gain):
    references = noise(2)
    plain = bsscli.evaluate(noisy(references), references, metric=metric)
    scaled = bsscli.evaluate(gain * noisy(references), gain * references, metric=metric)
    assert scaled.mean == pytest.approx(plain.mean, abs=1e-6)


def test_only_the_images_metric_minds_a_gain():
    references = noise(2)
    estimates = references * [0.5, 1e-9]
    assert column(bsscli.evaluate(estimates, references), "sdr") == [100, 100]
    images = bsscli.evaluate(estimates, references, metric="images")
    assert column(images, "sdr") == pytest.approx([6.02, 0], abs=0.01)


@pytest.mark.parametrize("metric", METRICS)
def test_a_perfect_estimate_gets_the_cap(metric):
    references = make_scene(2, seconds=1).references
    scores = bsscli.evaluate(references, references, metric=metric)
    assert set(scores.mean.values()) == {100}
    assert not scores.notices


@pytest.mark.parametrize("silent", ["reference", "estimate"])
def test_a_silent_signal_is_named_and_the_rest_scored(silent):
    sides = {"reference": noise(3), "estimate": noisy(noise(3))}
    sides[silent][:, 1] = 0
    scores = bsscli.evaluate(sides["estimate"], sides["reference"], mixture=noise(3).sum(axis=1))
    assert column(scores, "estimate") == [0, 1, 2]
    assert column(scores, "sdr") == [pytest.approx(20, abs=0.5), None, pytest.approx(20, abs=0.5)]
    assert scores.mean["sdr"] == pytest.approx(20, abs=0.5)
    assert f"{silent} 1 is silent" in scores.notices[0]


def test_a_silent_mixture_leaves_the_improvements_undefined():
    scores = bsscli.evaluate(noisy(noise(2)), noise(2), mixture=np.zeros(16000))
    assert scores.mean["sdr_improvement"] is None
    assert "the mixture is silent" in scores.notices[0]


def test_an_image_may_have_a_dead_channel():
    images = noise(4).reshape(-1, 2, 2) * [0, 1]
    assert bsscli.evaluate(0.9 * images, images, metric="images").mean["sdr"] == pytest.approx(20)


def test_one_reference_has_no_sir():
    reference = noise(1)
    (row,) = bsscli.evaluate(noisy(reference)[:, 0], reference[:, 0]).sources
    assert row.sdr == pytest.approx(20, abs=0.5)
    assert row.sir is None


def test_spare_estimates_are_not_chosen_for_a_trace_of_a_reference():
    first, second, third = noise(3, 100_000).T
    estimates = np.stack([third + 0.5 * first, second, first + 0.3 * second], axis=1)
    scores = bsscli.evaluate(estimates, np.stack([first, second], axis=1))
    assert column(scores, "estimate") == [2, 1]
    assert "3 estimates and 2 references. Left over: estimate 0" in scores.notices[0]


def test_a_tail_is_trimmed():
    references = noise(2)
    scores = bsscli.evaluate(np.vstack([noisy(references), noise(2, 900)]), references)
    assert scores.mean == bsscli.evaluate(noisy(references), references).mean
    assert "16900" in scores.notices[0] and "16000" in scores.notices[0]


def test_signals_too_short_for_the_filters_get_a_notice():
    assert "at least 4096" in bsscli.evaluate(noise(2, 900, 1), noise(2, 900)).notices[0]


@pytest.mark.parametrize(
    ("metric", "lag", "words"),
    [
        ("sources", 600, "lags reference 0 by 600 samples"),
        ("sources", 20_000, "lags reference 0 by 20000 samples"),
        ("sources", -40, "leads reference 0 by 40 samples"),
        ("si", 1, "lags reference 0 by 1 sample,"),
        ("images", 100, "lags reference 0 by 100 samples"),
    ],
)
def test_a_shift_that_the_metric_does_not_forgive_is_reported(metric, lag, words):
    references = make_scene(2).references
    shifted = shift(noisy(references), (lag, 0), order=0)
    scores = bsscli.evaluate(shifted, references, metric=metric)
    assert f"estimate 0 {words}" in scores.notices[0]


def test_a_forgiven_delay_or_a_bad_estimate_is_not_called_a_shift():
    scene = make_scene(2)
    unrelated = make_scene(2, seed=5).references
    for estimates in (np.roll(scene.references, 500, axis=0), scene.mixture[:, [0, 0]], unrelated):
        assert not bsscli.evaluate(estimates, scene.references).notices


def spoiled(value):
    samples = noise(2)
    samples[1234, 1] = value
    return samples


@pytest.mark.parametrize(
    ("estimates", "references", "words"),
    [
        (spoiled(np.nan), noise(2), "estimate 1 holds NaN or infinity after 1234 samples"),
        (noise(2), spoiled(-np.inf), "reference 1 holds NaN or infinity"),
        (noise(2), noise(3), "3 references but only 2 estimates"),
        (noise(2, 8000), noise(2), "16000 samples but estimate 0 has 8000"),
        (noise(3), noise(3)[:, [0, 1, 0]] * [1, 1, -2], "reference 0 and reference 2 are the same"),
        (noise(2).T, noise(2).T, r"shaped \(sample, source\).*\(2, 16000\)"),
        (np.zeros((0, 2)), noise(2), "shaped"),
        (noise(2) * 1j, noise(2), "real numbers"),
        ("stems.wav", noise(2), "real numbers"),
        ([[1, 2], [3]], noise(2), "one array"),
        (noise(33), noise(33), "33 channels in all, and the limit is 32"),
        (noise(65), noise(2), "65 estimates, and the limit is 64"),
    ],
)
def test_what_cannot_be_compared_is_refused(estimates, references, words):
    with pytest.raises(bsscli.InputError, match=words):
        bsscli.evaluate(estimates, references)


@pytest.mark.parametrize("options", [{"metric": "pesq"}, {"ref_mic": -1}, {"ref_mic": 0.5}])
def test_wrong_options_are_refused(options):
    with pytest.raises(bsscli.OptionError):
        bsscli.evaluate(noise(2), noise(2), **options)


def test_integer_samples_are_scored_and_left_untouched():
    references = (3000 * noise(2)).astype(np.int16)
    references.flags.writeable = False
    assert bsscli.evaluate(references[:, ::-1], references).mean["sdr"] == 100


finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.filterwarnings("error")
@given(arrays(float, (2, 40, 2), elements=finite), st.sampled_from(list(METRICS)))
def test_any_finite_arrays_give_strict_json_or_our_error(sides, metric):
    try:
        scores = bsscli.evaluate(*sides, mixture=sides[0], metric=metric)
    except bsscli.InputError as error:
        assert "same signal" in str(error)
    else:
        assert len(json.loads(json.dumps(scores.to_dict(), allow_nan=False))["sources"]) == 2


class EndlessNoise:
    sample_rate, channels = 16000, 1

    def __init__(self, length):
        self.length = length
        self.loop = noise(1, 99_991)

    def read(self, start, stop):
        return self.loop[np.arange(start, stop) % len(self.loop)]


def test_memory_does_not_grow_with_length():
    def peak_memory(length):
        signals = [[Signal.whole(name, name, EndlessNoise(length))] for name in "ab"]
        tracemalloc.start()
        score_signals(*signals, None, METRICS["sources"], 0)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak_memory(4_000_000) < 1.1 * peak_memory(400_000)
