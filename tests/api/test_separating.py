import json

import numpy as np
import pytest
import soundfile as sf
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from separating import RATE, assert_close, run_on, scene, sdr, separate

import bsscli
from bsscli import BsscliError, InputError, OptionError
from bsscli.audio.reading import open_audio
from bsscli.options import Options


def test_the_defaults_separate_and_say_what_they_did():
    mixture = scene().mixture  # read-only, so writing to it would raise
    result = bsscli.separate(mixture, RATE)
    assert result.sources.shape == mixture.shape
    assert sdr(result.sources, scene().references) > 10
    assert_close(result.sources.sum(axis=1), mixture[:, 0])
    assert (result.images, result.notices, result.sample_rate) == (None, [], RATE)
    assert None not in result.settings.values()
    assert {"lambda", "gamma", "bases"} <= result.settings["params"].keys()
    assert json.loads(json.dumps([result.settings, result.stages]))[0] == result.settings


def test_a_file_and_its_array_give_the_same_stems(tmp_path):
    sf.write(tmp_path / "mix.flac", scene().mixture, RATE)
    with open_audio(tmp_path / "mix.flac") as file:
        from_file = run_on(file, Options()).output.gathered()[:, :, 0]
    from_array = bsscli.separate(*sf.read(tmp_path / "mix.flac")).sources
    np.testing.assert_array_equal(from_array, from_file)


@pytest.mark.parametrize("convert", [np.int16, np.int64, np.float32, np.asfortranarray, list])
def test_any_real_array_is_taken_at_its_own_scale(convert):
    counts = np.round(scene().mixture * 20000)
    assert_close(separate(convert(counts), float(RATE)).sources, separate(counts).sources)


@pytest.mark.parametrize(
    ("mixture", "message"),
    [
        (np.ones((2, 32000)), r"not \(2, 32000\). If the channels come first, pass mixture.T"),
        (np.ones((32000, 2, 2)), r"\(samples, channels\), not \(32000, 2, 2\)"),
        (np.ones((32000, 0)), r"\(samples, channels\)"),
        (np.ones((0, 2)), "too short"),
        (np.ones(32000), "mono"),
        (np.ones((32000, 2), complex), "real numbers, not complex128"),
        (np.ones((32000, 2), bool), "real numbers"),
        ([[1, 2], [3]], "an array of shape"),
        ("mix.wav", "soundfile.read"),
    ],
)
def test_what_is_no_recording_is_refused(mixture, message):
    with pytest.raises(InputError, match=message):
        separate(mixture)


@pytest.mark.parametrize("rate", [0, -16000, 16000.5, np.nan, np.inf, "16000", None, True, [1, 2]])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(InputError, match="sample_rate must be a positive whole number"):
        separate(scene().mixture, rate)


@pytest.mark.parametrize(
    "options", [{"algo": "magic"}, {"window": 10**9}, {"params": {"nonsense": 1}}, {"sources": 0}]
)
def test_a_wrong_option_is_an_option_error(options):
    with pytest.raises(OptionError):
        separate(scene().mixture, **options)


FINITE = st.floats(allow_nan=False, allow_infinity=False)
CHANNEL_KINDS = {
    "noise": lambda rng, n, pattern: rng.uniform(-1, 1, n),
    "tone": lambda rng, n, pattern: np.sin(rng.uniform(0, np.pi) * np.arange(n)),
    "clicks": lambda rng, n, pattern: rng.uniform(-1, 1, n) * (rng.random(n) < 3 / n),
    "steps": lambda rng, n, pattern: np.repeat(rng.uniform(-1, 1, n), 800)[:n],
    "burst": lambda rng, n, pattern: rng.uniform(-1, 1, n) * (np.arange(n) < rng.integers(n)),
    "wild": lambda rng, n, pattern: 10 ** rng.uniform(-300, 0, n) * rng.choice([-1, 1], n),
    "pattern": lambda rng, n, pattern: np.resize(pattern, n),
}


@given(
    channels=st.lists(
        st.tuples(st.sampled_from(list(CHANNEL_KINDS)), FINITE), min_size=2, max_size=4
    ),
    pattern=arrays(float, st.integers(1, 50), elements=st.floats(-1, 1)),
    length=st.integers(5, 6000).map(lambda n: 6005 - n),
    rate=st.sampled_from([8000, 1, 50, 1000, 48000, 384000]),
    images=st.booleans(),
)
def test_any_finite_array_gives_finite_stems_or_our_own_error(
    channels, pattern, length, rate, images
):
    rng = np.random.default_rng(length)
    signals = [CHANNEL_KINDS[kind](rng, length, pattern) * (gain or 1) for kind, gain in channels]
    try:
        result = separate(np.stack(signals, axis=1), rate, window=64, iterations=2, images=images)
    except BsscliError as error:
        assert "\n" not in str(error)
    else:
        assert len(result.sources) == length
        assert np.isfinite(result.images if images else result.sources).all()
