"""`bsscli.debleed`: its arguments, its result, and what it refuses."""

import doctest

import numpy as np
import pytest
from recorders import moments
from recorders import record as on_recorder
from tables import RATE, decibels, gains, record, states, voices

import bsscli
from bsscli.methods.catalogue import ALGORITHMS


@pytest.fixture(scope="module")
def short():
    return record(voices(2, 4, turn=1))


def test_the_docstring_s_example_runs():
    example = doctest.DocTestParser().get_doctest(bsscli.debleed.__doc__, {}, "debleed", None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_every_algorithm_cleans(short, algo):
    result = bsscli.debleed(short[0], RATE, algo=algo)
    assert min(gains(result.tracks, *short)) > 12
    assert result.stages[1]["algo"] == result.settings["algo"] == algo


def test_a_model_of_one_s_own_is_used(short):
    calls = []

    class Laplace(bsscli.SourceModel):
        def update(self, power):
            calls.append(power.shape)
            return np.sqrt(power.mean(axis=1, keepdims=True))

    assert min(gains(bsscli.debleed(short[0], RATE, algo=Laplace).tracks, *short)) > 12
    assert calls


def test_each_track_s_gain_changes_nothing_but_its_scale(short):
    tracks, scales = short[0].copy(), np.array([2.0**-400, 2.0**400])
    tracks.flags.writeable = False
    plain = bsscli.debleed(tracks, RATE).tracks
    np.testing.assert_array_equal(bsscli.debleed(tracks * scales, RATE).tracks / scales, plain)


def test_integers_and_a_dc_offset_stay_as_they_are(short):
    tracks, own = (np.round(30000 * x / abs(short[0]).max() / 2 + 3000) for x in short)
    assert min(gains(bsscli.debleed(tracks.astype(np.int16), RATE).tracks, tracks, own)) > 12


def test_recorders_keep_their_own_start_length_rate_and_clock():
    tracks, own = record(voices(2, 20))
    times = moments(2, 17, ppm=60, rate=11025)
    second, second_own = (on_recorder(x[:, 1], times, 11025).samples for x in (tracks, own))
    result = bsscli.debleed([tracks[:, 0], second], [RATE, 11025])
    assert [track.shape for track in result.tracks] == [tracks[:, 0].shape, second.shape]
    assert gains(result.tracks[0], tracks[:, 0], own[:, 0], (2.5, 18.5)) > 15
    assert gains(result.tracks[1], second, second_own) > 15
    assert result.clocks[1]["offset"] == pytest.approx(2, abs=0.01)

    synced = bsscli.debleed([tracks[:, 0], second], [RATE, 11025], sync=True).tracks[1]
    assert synced.shape == (len(tracks), 1)
    lags = np.fft.irfft(np.fft.rfft(synced[:, 0]) * np.fft.rfft(own[:, 1]).conj())
    assert abs(np.fft.fftshift(lags).argmax() - len(lags) // 2) < 0.005 * RATE


def test_channels_that_are_not_chosen_come_back_as_they_are(short):
    tracks = np.column_stack([np.full(len(short[0]), np.nan), short[0]])
    result = bsscli.debleed(tracks, RATE, channels=[1, 2], denoise=True)
    assert states(result) == ["not chosen", "cleaned", "cleaned"]
    assert np.isnan(result.tracks[:, 0]).all() and np.isfinite(result.tracks[:, 1:]).all()


def test_denoise_lowers_the_pauses(short):
    hiss = 2e-3 * np.random.default_rng(1).standard_normal((8 * RATE, 2))
    tracks = np.pad(short[0], ((0, 4 * RATE), (0, 0))) + hiss
    denoised = bsscli.debleed(tracks, RATE, denoise=True).tracks
    assert max(decibels(denoised[-3 * RATE :], hiss[-3 * RATE :])) < -8


NOISE = np.random.default_rng(0).standard_normal((2 * RATE, 2))
WITH_NAN = np.where(np.arange(2 * RATE)[:, None] == [-1, RATE], np.nan, NOISE)


@pytest.mark.parametrize(
    ("tracks", "rate", "options", "message"),
    [
        (NOISE[:, 0], RATE, {}, "Give all tracks"),
        ([], RATE, {}, "Give all tracks"),
        (NOISE.T, RATE, {}, r"pass tracks\.T"),
        (["host.wav", "guest.wav"], RATE, {}, r"tracks\[0\] must hold real numbers.*soundfile"),
        (NOISE[:800], RATE, {}, "too short.*0.1 s, and it needs 1 s"),
        (WITH_NAN, RATE, {}, "tracks channel 1 holds NaN at 1.000 s"),
        (NOISE, 0, {}, "sample_rate must be"),
        (NOISE, 500_000, {}, "the limit is 384000 Hz"),
        ([NOISE, NOISE], [RATE], {}, "1 rates for 2 arrays"),
        (NOISE, RATE, {"channels": [0, 2]}, "no channel 2"),
        (np.zeros((RATE, 33)), RATE, {}, "limit is 32.*channels="),
    ],
)
def test_bad_input_is_refused(tracks, rate, options, message):
    with pytest.raises(bsscli.InputError, match=message):
        bsscli.debleed(tracks, rate, **options)


@pytest.mark.parametrize("options", [{"strength": -1}, {"strength": np.nan}, {"channels": [1]}])
def test_a_bad_option_is_refused_by_its_python_name(options):
    with pytest.raises(bsscli.OptionError, match=f"^{next(iter(options))}"):
        bsscli.debleed(NOISE, RATE, **options)
