"""More sources than microphones: the fit, the separator, and following movement."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from crowds import PAIR, conversation, in_turns, mid_side, spaced, xy
from scipy.signal import butter, sosfiltfilt
from separating import sdr

from bsscli.dsp.processors import Place
from bsscli.dsp.spans import merged_spans
from bsscli.errors import InputError
from bsscli.pipeline.estimate.underdetermined import adaptation
from bsscli.pipeline.estimate.underdetermined.adaptation import adapt_model
from bsscli.pipeline.estimate.underdetermined.clustering import fit_spatial_model
from bsscli.recipe.method import Method
from bsscli.recording import ArrayRecording

THREE = (-60, 0, 55)


def fit(scene, **method):
    sources = scene.images.shape[1]
    return fit_spatial_model(scene.mixture, scene.rate, Method(**method), sources=sources)[0]


def recording(scene):
    return ArrayRecording(scene.mixture, scene.rate)


def heard(model, scene, microphone=0):
    places = [Place(source, microphone) for source in range(scene.images.shape[1])]
    return model.separate(recording(scene), places)


def stems(model, scene, microphone=0):
    return heard(model, scene, microphone).read(0, len(scene.mixture))


def renewed(stretches):
    (span,) = merged_spans([stretch.span for stretch in stretches if stretch.glides])
    return span


@cache
def moving():
    """All lean a little after 9 s, which the model has not heard."""
    turns = in_turns(THREE, 2) + in_turns([angle + 9 for angle in THREE], 2)
    scene = conversation(turns, rate=8000)
    return scene, fit(scene._replace(mixture=scene.mixture[: 9 * 8000]))


@pytest.mark.parametrize(
    ("turns", "recorder", "least"),
    [
        (in_turns(THREE, 2), spaced(0, 0.05), 30),
        (in_turns(THREE, 2), xy, 30),
        (in_turns(THREE, 2), mid_side, 30),
        ([dict(enumerate(THREE))] * 4, spaced(0, 1), 7.5),
        ([dict(enumerate((-60, -20, 15, 55)))] * 4, spaced(0, 0.06, 0.15), 10),
    ],
)
def test_each_kind_of_recorder_separates_at_every_microphone(turns, recorder, least):
    scene = conversation(turns, recorder, rate=8000)
    model = fit(scene)
    for microphone in (0, -1):
        separated = stems(model, scene, microphone)
        np.testing.assert_allclose(separated.sum(axis=1), scene.mixture[:, microphone], atol=1e-6)
        assert sdr(separated, scene.images[:, :, microphone]) > least


def test_what_lies_above_the_lead_band_is_separated_too():
    scene = conversation([{0: -60, 1: 0}, {1: 0, 2: 55}, {0: -60, 2: 55}], PAIR, rate=32000)
    high = butter(8, 9000, "high", fs=scene.rate, output="sos")
    model = fit(scene)
    ours, unaided = (
        sdr(*(sosfiltfilt(high, x, axis=0) for x in (stems(each, scene), scene.references)))
        for each in (model, replace(model, treble=model.treble[..., :0]))
    )
    assert ours > unaided + 1


def test_more_microphones_than_the_model_keeps_still_add_up():
    turns = in_turns(np.linspace(-70, 70, 8))
    scene = conversation(turns, spaced(*np.arange(7) / 8), seconds=1, rate=2000)
    separated = stems(fit(scene, iterations=2), scene, 6)
    np.testing.assert_allclose(separated.sum(axis=1), scene.mixture[:, 6], atol=1e-6)
    assert sdr(separated, scene.images[:, :, 6]) > 30


def test_only_what_moved_is_followed_and_it_pays():
    scene, still = moving()
    model, stretches = adapt_model(still, recording(scene), everywhere=False)
    span = renewed(stretches)
    assert (span.start / 8000, span.stop / 8000) == pytest.approx((9, 18), abs=0.3)
    before, after = (sdr(stems(m, scene)[span], scene.references[span]) for m in (still, model))
    assert after > before + 6


def test_renewed_covariances_stay_within_their_memory(monkeypatch):
    scene, still = moving()
    monkeypatch.setattr(adaptation, "KEPT_BYTES", 120_000)
    model, stretches = adapt_model(still, recording(scene), everywhere=True)
    assert renewed(stretches) == range(len(scene.mixture))
    assert 60_000 < sum(piece.packed.nbytes for piece in model.pieces) <= 120_000


def test_blocks_do_not_show():
    scene, still = moving()
    separated = heard(adapt_model(still, recording(scene), everywhere=False)[0], scene)
    whole = separated.read(0, separated.length)
    for start, stop in [(0, 777), (30001, 30002), (70000, 75555), (100000, separated.length)]:
        np.testing.assert_allclose(separated.read(start, stop), whole[start:stop], atol=1e-5)


def test_digital_silence_stays_silent_and_does_no_harm():
    scene = conversation(in_turns(THREE, 2), rate=8000)
    gap = slice(20000, 36000)
    scene.mixture[gap] = scene.images[gap] = 0
    separated = stems(adapt_model(fit(scene), recording(scene), everywhere=True)[0], scene)
    assert not separated[24000:32000].any()
    assert sdr(separated, scene.references) > 30


def test_too_little_sound_is_refused_with_what_it_needs():
    with pytest.raises(InputError, match=r"to fit 3 sources on: 0\.9 s, and it needs 1 s"):
        fit(conversation(in_turns(THREE), seconds=0.3))
