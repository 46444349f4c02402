import numpy as np
import pytest
from crowds import PAIR, conversation, in_turns, mid_side, spaced, xy

from bsscli.pipeline.segment.counting import Count, count_sources
from bsscli.pipeline.segment.single_source_zones import BAND_BINS, band_means, find_zones
from bsscli.recording import ArrayRecording


def zones_of(scene):
    return find_zones(ArrayRecording(scene.mixture / scene.mixture.std(axis=0), scene.rate))


@pytest.mark.parametrize(
    ("turns", "recorder", "rate", "count"),
    [
        (in_turns([20], 4), PAIR, 16000, 1),
        (in_turns([20], 3), spaced(0, 0.03, 0.06, 0.09, 0.12), 8000, 1),
        (in_turns([-60, -20, 15, 55], 2), PAIR, 16000, 4),
        (in_turns([-50, 0, 45], 2), spaced(0, 1), 44100, 3),
        (in_turns([-70, 0, 70], 2), mid_side, 16000, 3),
        ([{0: -60, 1: 60}] * 4, xy, 16000, 2),
        ([{0: -40, 1: 30}] * 4, spaced(0, 0.04, 0.08, 0.12), 16000, 2),
    ],
)
def test_sources_are_counted(turns, recorder, rate, count):
    assert count_sources(zones_of(conversation(turns, recorder, rate=rate))).sources == count


def test_a_talker_who_walks_is_one_but_the_two_ends_of_the_walk_are_two():
    walk = conversation([{0: angle} for angle in range(-20, 21, 2)], seconds=1)
    ends = conversation(in_turns([-20, 20], 2))
    assert [count_sources(zones_of(scene)).sources for scene in (walk, ends)] == [1, 2]


def test_a_talker_who_joins_late_is_counted():
    zones = zones_of(conversation([*in_turns([-50, 50], 8), {2: 0}, {0: -50}], seconds=3))
    assert count_sources(zones).sources == 3


@pytest.mark.parametrize(("length", "level"), [(10, 0), (50000, 0), (16000, 1), (160000, 1)])
def test_silence_and_noise_count_as_one(length, level):
    samples = level * np.random.default_rng(0).standard_normal((length, 2))
    assert count_sources(find_zones(ArrayRecording(samples, 16000))).sources == 1


@pytest.mark.parametrize(
    ("strengths", "stems", "above", "below"),
    [
        ((1, 0.8, 0.5, 0.03), 2, True, False),
        ((1, 0.8, 0.5, 0.3), 2, False, False),  # perhaps an echo
        ((1, 0.8, 0.5, 0.03), 3, False, False),
        ((1, 0.1), 2, False, True),
        ((1, 0.1), 1, False, False),
        ((1, 0.7, 0.1), 3, False, False),  # perhaps a bass
        ((1, 0.7, 0.1), 4, False, True),
    ],
)
def test_only_a_clear_difference_counts(strengths, stems, above, below):
    count = Count(strengths)
    assert (count.is_clearly_above(stems), count.is_clearly_below(stems)) == (above, below)


def test_band_means_are_packed_outer_products():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3, 4, 4 * BAND_BINS), np.float32).view(np.complex64)
    weights = rng.random(x.shape[1:], np.float32)
    outer = np.einsum("tf,itf,jtf->tfij", weights, x, x.conj()).reshape(4, 2, BAND_BINS, 9)
    expected = (outer.real + outer.imag).mean(axis=2)
    np.testing.assert_allclose(band_means(x, weights), expected, atol=1e-5)
