import numpy as np
import pytest
from pystoi import stoi
from scenes import babble

from bsscli.dsp.stft import Stft
from bsscli.pipeline.enhance.denoising import about_denoising
from bsscli.pipeline.enhance.denoising import denoised as without_noise
from bsscli.pipeline.enhance.noise_tracking import Noise
from bsscli.recording import ArrayRecording, read_blocks

RATE = 16000
LENGTH = 10 * RATE
TIME = np.arange(LENGTH) / RATE
STFT = Stft(512, 128, 512)


def voice(seed=0):
    """Phrases of 1.5 s, with half a second between them."""
    samples = babble(np.random.default_rng(seed), LENGTH, RATE) * (TIME % 2 < 1.5)
    return samples / samples.std()


def hiss(level=1.0):
    return level * np.random.default_rng(9).standard_normal(LENGTH)


def denoise_tracks(tracks):
    return without_noise(tracks, Noise(tracks, tracks))


def denoised(samples):
    return denoise_tracks(ArrayRecording(samples[:, None], RATE)).read(0, len(samples))[:, 0]


def decibels(signal, other):
    return 10 * np.log10(np.sum(signal**2) / np.sum(other**2))


def measured_level(samples, seconds):
    """The standard deviation of the white noise that is found at these moments."""
    recording = ArrayRecording(samples[:, None], RATE)
    times, frequencies = np.multiply(seconds, RATE), np.linspace(0.05, 0.45, 50)
    (power,) = Noise(recording, recording).at(times, frequencies)
    return np.sqrt(power.mean(axis=1) / (3 / 8))  # what a Hann window keeps


def test_planted_noise_is_found_under_speech():
    np.testing.assert_allclose(measured_level(voice() + hiss(0.03), [1, 5, 9]), 0.03, rtol=0.25)


@pytest.mark.parametrize("level", [np.where(TIME < 5, 0.1, 1), 10 ** (-TIME / 10)])
def test_noise_that_changes_is_followed(level):
    seconds = np.array([2, 3, 7, 8])
    np.testing.assert_allclose(
        measured_level(hiss(level), seconds), level[seconds * RATE], rtol=0.2
    )
    assert decibels(hiss(level), denoised(hiss(level))) > 10


@pytest.mark.parametrize("is_silent", [TIME % 2.5 > 2.4, TIME < 6])
def test_digital_silence_stays_silent_and_does_not_hide_the_noise(is_silent):
    noise = hiss() * ~is_silent
    result = denoised(noise)
    assert not result[is_silent].any()
    assert decibels(noise, result) > 15


def test_speech_between_digital_silences_is_not_taken_for_noise():
    assert decibels(voice(), denoised(voice()) - voice()) > 40


@pytest.mark.parametrize("snr", [0, 10, 20, 40])
def test_speech_gets_cleaner_and_no_less_intelligible(snr):
    noisy = voice() + hiss(10 ** (-snr / 20))
    result = denoised(noisy)
    assert decibels(noisy - voice(), result - voice()) > 1
    assert stoi(voice(), result, RATE) > stoi(voice(), noisy, RATE) - 0.002


def test_what_is_left_of_noise_has_no_musical_tones():
    def kurtosis(samples):
        power = abs(STFT.analyse(samples[:, None])[0, 5:-5, 1:-1]) ** 2
        return np.mean(power**2) / np.mean(power) ** 2

    assert kurtosis(denoised(hiss())) < 1.2 * kurtosis(hiss())


def test_a_held_chord_is_kept_and_the_hiss_around_it_goes():
    notes = np.outer([196, 247, 294], [1, 2, 3]).ravel()
    chord = np.sin(2 * np.pi * np.outer(TIME, notes)).sum(axis=1)
    assert decibels(hiss(0.1), denoised(chord + hiss(0.1)) - chord) > 5


def test_a_sound_that_is_taken_for_noise_is_reported():
    speech = voice() + hiss(0.3)
    assert not about_denoising(speech[:, None], denoised(speech)[:, None], "it")
    assert not about_denoising(np.zeros((5, 1)), np.zeros((5, 1)), "it")
    (notice,) = about_denoising(hiss()[:, None], denoised(hiss())[:, None], "pad.wav")
    assert "--denoise removed 99% of the power of pad.wav" in notice


def test_neither_blocks_nor_levels_nor_other_tracks_matter():
    noisy, gains = voice() + hiss(0.3), np.array([1e4, 1e-2])
    tracks = denoise_tracks(ArrayRecording(noisy[:, None] * gains, RATE))
    in_blocks = np.concatenate(list(read_blocks(tracks, 23456))) / gains
    np.testing.assert_allclose(in_blocks.T, [denoised(noisy)] * 2, atol=1e-3)


@pytest.mark.parametrize("length", [1, 100, RATE])
def test_a_track_too_short_to_judge_is_left_alone(length):
    np.testing.assert_allclose(denoised(hiss()[:length]), hiss()[:length], atol=1e-4)


def test_further_channels_take_the_gains_of_those_that_were_measured():
    sounds = np.stack([voice(0) + hiss(0.3), voice(1) + hiss(0.1)], axis=1)
    measured, both = (ArrayRecording(x, RATE) for x in (sounds, np.hstack([sounds, -2 * sounds])))
    near, far = np.hsplit(without_noise(both, Noise(measured, measured)).read(0, LENGTH), 2)
    assert decibels(hiss(0.3), near[:, 0] - voice(0)) > 3
    np.testing.assert_allclose(far, -2 * near, atol=1e-4)
