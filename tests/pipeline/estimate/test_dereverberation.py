import numpy as np
import pytest
from scenes import babble
from scipy.signal import fftconvolve

from bsscli.dsp import views
from bsscli.pipeline.estimate import dereverberation
from bsscli.pipeline.estimate.dereverberation import (
    about_dereverberation,
    dereverberate,
)
from bsscli.recording import ArrayRecording

RATE = 4000  # the lowest band alone, which is quick


def talker(t60, *, microphones=3, seconds=8, seed=0, rate=RATE):
    """What the microphones hear, and the first 60 ms of that."""
    rng = np.random.default_rng(seed)
    voice = babble(rng, int(seconds * rate), rate)[:, None]
    time = np.arange(rate)[:, None] / rate
    response = rng.standard_normal((rate, microphones)) * 10 ** (-3 * time / t60)
    response /= np.linalg.norm(response, axis=0)
    response[0] += 1
    heard, early = (
        fftconvolve(voice, part, axes=0)[: len(voice)]
        for part in (response, response[: int(0.06 * rate)])
    )
    return heard + 1e-3 * rng.standard_normal(heard.shape), early


def dry(samples, rate=RATE):
    return dereverberate(ArrayRecording(samples, rate)).read(0, len(samples))


def gain(heard, processed, early):
    """By how many dB the error fell, at the microphone where it fell least."""
    before, after = (((x - early) ** 2).sum(axis=0) for x in (heard, processed))
    return 10 * np.log10(before / after).min()


@pytest.mark.parametrize(("microphones", "rate"), [(2, RATE), (3, 16000), (12, RATE)])
def test_every_microphone_of_a_hall_loses_its_late_echo(microphones, rate):
    heard, early = talker(0.8, microphones=microphones, rate=rate)
    processed = dry(heard, rate)
    assert gain(heard, processed, early) > 3
    assert not about_dereverberation(heard, processed)


@pytest.mark.parametrize("seconds", [0.05, 0.6, 3, 8])
def test_a_dry_recording_is_left_alone(seconds):
    heard, _ = talker(0.05, seconds=seconds)
    np.testing.assert_allclose(dry(heard), heard, atol=1e-6)


@pytest.mark.parametrize("seconds", [1, 2])
def test_a_short_recording_is_no_worse(seconds):
    heard, early = talker(0.6, seconds=seconds)
    assert gain(heard, dry(heard), early) > -0.1


def test_the_filters_are_renewed_when_the_room_changes(monkeypatch):
    rooms = [talker(0.8, seed=seed) for seed in range(3)]
    heard, early = map(np.concatenate, zip(*rooms, strict=True))
    monkeypatch.setattr(dereverberation, "SEGMENT_SECONDS", 30)
    with_one_set = gain(heard, dry(heard), early)
    monkeypatch.setattr(dereverberation, "SEGMENT_SECONDS", 9)
    assert gain(heard, dry(heard), early) > with_one_set + 0.5


def test_blocks_do_not_matter(monkeypatch):
    monkeypatch.setattr(dereverberation, "SEGMENT_SECONDS", 3)
    heard, _ = talker(0.8)
    at_once = dry(heard)
    monkeypatch.setattr(views, "BLOCK_VALUES", 4321)
    np.testing.assert_allclose(dry(heard), at_once, atol=1e-4)


def test_digital_silence_stays_silent_and_a_doubled_channel_does_no_harm():
    heard, early = (x[:, [0, 1, 2, 2]] for x in talker(0.8))
    gap = slice(3 * RATE, 4 * RATE)
    heard[gap] = early[gap] = 0
    processed = dry(heard)
    assert not processed[gap].any()
    assert gain(heard, processed, early) > 3
    assert not dry(np.zeros((RATE, 2))).any()


def test_losing_most_of_the_sound_is_said():
    before = np.ones((10, 2))
    (notice,) = about_dereverberation(before, before / 2)
    assert "--dereverb removed 75%" in notice
