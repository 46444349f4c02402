import numpy as np
import pytest
from scipy.signal import resample_poly
from separating import (
    RATE,
    assert_close,
    examine,
    rounded,
    run_on,
    scene,
    sdr,
    separate,
    with_channel,
)

from bsscli import InputError
from bsscli.options import Options
from bsscli.pipeline.scan.gains import Gains, Moments
from bsscli.recording import ArrayRecording


@pytest.fixture(scope="module")
def clean():
    return separate(scene().mixture).sources


@pytest.fixture(scope="module")
def nearly_as_good(clean):
    # A gap in mid-word cuts the room's response, which costs even the linear filters about 1 dB.
    return sdr(clean, scene().references) - 1.25


@pytest.mark.parametrize("gain", [1e-300, 1e-30, 1e-6, 1e4, 1e300])
def test_gain_only_scales_the_stems(gain, clean):
    assert_close(separate(gain * scene().mixture).sources / gain, clean, 1e-3)


@pytest.mark.parametrize("gains", [(1, 0.03), (0.03, 1), (1e200, 1e-200)])
def test_one_quiet_channel_changes_nothing(gains, clean):
    result = separate(scene().mixture * gains)
    assert_close(result.sources / gains[0], clean, 1e-3)
    assert result.notices == []


@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_the_first_sample_that_is_not_finite_is_named(value, name):
    mixture = np.ones((40 * RATE, 3))
    mixture[35 * RATE + 8000 :, 2] = value
    options = Options(channels=(2, 0), count_from=1)
    with pytest.raises(InputError, match=rf"channel 3 holds {name} at 35\.500 s"):
        run_on(ArrayRecording(mixture, RATE), options)


def test_nan_in_a_channel_that_is_not_chosen_does_not_matter(clean):
    mixture = np.pad(scene().mixture, [(0, 0), (0, 1)], constant_values=np.nan)
    assert_close(separate(mixture, channels=[0, 1]).sources, clean)


@pytest.mark.parametrize("dc", [(0.02, 0.02), (0.3, -0.1), (128, 128)])
def test_a_dc_offset_is_removed(dc, clean):
    mixture = scene().mixture + dc
    result = separate(mixture)
    assert_close(result.sources, clean, 0.02)
    assert_close(result.sources.sum(axis=1), scene().mixture[:, 0], 2e-4)  # the offset is estimated
    assert "DC offset in channel 0" in result.notices[0]


def test_digital_silence_beside_a_dc_offset_stays_silent():
    stems = separate(np.pad(scene().mixture + 0.2, [(2 * RATE, 0), (0, 0)])).sources
    assert not stems[:RATE].any()


@pytest.mark.parametrize("position", [0, 2 * RATE, 4 * RATE])
def test_digital_silence_is_kept_out_of_the_fit(position, nearly_as_good):
    where = [position] * (5 * RATE + 123)
    result = separate(np.insert(scene().mixture, where, 0, axis=0))
    assert result.settings["fitted_seconds"] == pytest.approx(4, abs=0.15)
    assert sdr(result.sources, np.insert(scene().references, where, 0, axis=0)) > nearly_as_good


def test_a_blip_in_silence_is_too_short():
    with pytest.raises(InputError, match=r"the part with sound on it is too short.* needs"):
        separate(np.pad(scene().mixture[8000:8800], [(0, 4 * RATE), (0, 0)]))


@pytest.mark.parametrize("store", [np.float32, lambda samples: rounded(samples, 16)])
def test_an_empty_upper_band_does_no_harm(store, nearly_as_good):
    stems = separate(store(resample_poly(scene().mixture, 3, 1)), 3 * RATE).sources
    assert sdr(stems, resample_poly(scene().references, 3, 1)) > nearly_as_good


def test_clipping_is_separated_and_reported():
    mixture = scene().mixture
    ceiling = np.quantile(abs(mixture[:, 1]), 0.998)
    result = separate(with_channel(mixture, 1, mixture[:, 1].clip(-ceiling, ceiling)))
    assert sdr(result.sources, scene().references) > 10
    assert "Clipping in channel 1: up to 0.20%" in result.notices[0]


def test_coarse_rounding_is_not_clipping():
    assert not examine(rounded(scene().mixture, 8)).gains.clipped.any()


def test_digital_silence_lowers_no_level_and_is_no_clipping():
    sound = abs(np.random.default_rng(0).standard_normal((RATE, 2))) * [1, -1]
    alone, padded = (
        Gains.of([Moments.of(x.T, np.ones((2, 1)), 1600)], keep_small_dc=False)
        for x in (sound, np.vstack([sound, np.zeros((3 * RATE, 2))]))
    )
    np.testing.assert_allclose(padded.decibels, alone.decibels)
    assert not padded.clipped.any()
