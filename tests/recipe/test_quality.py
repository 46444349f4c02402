"""Whole separations of mixtures made here. The floors lie 2 to 3 dB under what is measured."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly
from separating import delay, scene, sdr

import bsscli
from bsscli.kernels.threads import limit_threads
from bsscli.methods.catalogue import ALGORITHMS, UPDATES

SAMPLE = Path(__file__).parents[2] / "sample_audio" / "two_talkers"


def sample(seconds):
    paths = [SAMPLE / "mix.wav", *sorted(SAMPLE.glob("refs/*.wav"))]
    mixture, *references = (soundfile.read(path, frames=16000 * seconds)[0] for path in paths)
    return mixture, np.transpose(references)


def default_sdr(made, **options):
    count = made.images.shape[1]
    stems = bsscli.separate(made.mixture, made.rate, sources=count, **options).sources
    return sdr(stems, made.references)


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_each_algorithm_separates_the_sample(algo):
    mixture, references = sample(seconds=4)
    stems = bsscli.separate(mixture, 16000, algo=algo).sources
    assert bsscli.evaluate(stems, references).mean["sdr"] > 15
    np.testing.assert_allclose(stems.sum(axis=1), mixture[:, 0], atol=1e-5)


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_each_algorithm_separates_unaided_where_the_papers_window_is_enough(algo):
    _, voices = sample(seconds=3)
    mixture = np.transpose(
        [voices.sum(axis=1), 0.8 * delay(voices[:, 0], 2) + delay(voices[:, 1], -2)]
    )
    mixture += 1e-3 * mixture.std() * np.random.default_rng(0).normal(size=mixture.shape)
    stems = bsscli.separate(mixture, 16000, algo=algo, preset="paper").sources
    assert sdr(stems, voices) > 28


@pytest.mark.parametrize(
    ("counts", "settings", "floor"),
    [
        ((2,), {}, 17.5),
        ((3,), {}, 15),
        ((4,), {"t60": 0.05}, 14),
        ((2,), {"t60": 0.6, "seconds": 8}, 11.5),
        ((3,), {"spacing": 0.5}, 13.5),
        ((2,), {"seconds": 1.5}, 13.5),
        ((2,), {"rate": 44100}, 18),
        ((2,), {"rate": 8000}, 14.5),
    ],
    ids=str,
)
def test_the_default(counts, settings, floor):
    assert default_sdr(scene(*counts, **settings)) > floor


@pytest.mark.parametrize("update", UPDATES)
def test_every_update_serves_the_default(update):
    assert default_sdr(scene(3), update=update) > 15


@pytest.mark.parametrize("hardship", ["15 dB quieter", "silent half the time"])
def test_an_unequal_talker(hardship):
    made = scene(2)
    images = made.images.copy()
    if hardship == "15 dB quieter":
        images[:, 1] *= 10 ** (-15 / 20)
    else:
        images[: len(images) // 2, 1] = 0
    assert default_sdr(made._replace(mixture=images.sum(axis=1), images=images)) > 15


@pytest.mark.parametrize("algo", ["auxiva", "silrma"])
def test_spare_microphones_help(algo):
    four = scene(2, 4, t60=0.4)
    two = four._replace(mixture=four.mixture[:, :2])
    assert default_sdr(four, algo=algo) > default_sdr(two, algo=algo) + 1


def test_a_higher_sample_rate_costs_nothing():
    made = scene(2)
    higher = made._replace(
        mixture=resample_poly(made.mixture, 3, 1),
        images=resample_poly(made.images, 3, 1),
        rate=48000,
    )
    assert default_sdr(higher) > default_sdr(made) - 0.3


def test_the_band_above_the_lead_band_is_separated_too():
    made = scene(2, rate=44100)
    stems = bsscli.separate(made.mixture, made.rate).sources
    treble = np.fft.rfftfreq(len(stems), 1 / made.rate) > 9000
    ours, truth = (np.fft.rfft(signal, axis=0) for signal in (stems, made.references))
    pairing = abs(truth.conj().T @ ours).argmax(axis=1)
    error = np.sum(abs(ours[:, pairing] - truth)[treble] ** 2) / np.sum(abs(truth[treble]) ** 2)
    assert 10 * np.log10(error) < -17


def test_the_number_of_threads_changes_no_sample():
    made, results = scene(3, seconds=2), []
    for threads in (1, 3):
        with limit_threads(threads):
            results.append(bsscli.separate(made.mixture, made.rate).sources)
    np.testing.assert_array_equal(*results)
