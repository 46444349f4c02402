import numpy as np
import pytest
from separating import RATE, assert_close, delay, examine, scene, sdr, separate, with_channel


def offset_by(mixture, samples, channel=1):
    return with_channel(mixture, channel, delay(mixture[:, channel], samples))


def offsets_of(mixture, rate=RATE):
    return list(examine(mixture, rate).offsets.values())


@pytest.mark.parametrize("offset", [80, -800, RATE, -RATE])
def test_an_offset_costs_under_a_decibel(offset):
    """Both recorders ran throughout, so nothing is lost."""
    padding = [(RATE, RATE), (0, 0)]
    mixture, references = np.pad(scene().mixture, padding), np.pad(scene().references, padding)
    result = separate(offset_by(mixture, offset))
    assert sdr(result.sources, references) > sdr(separate(mixture).sources, references) - 1
    assert f"ms {'behind' if offset > 0 else 'ahead of'} channel 0" in result.notices[0]


def test_where_a_channel_has_run_out_each_stem_gets_its_usual_share():
    mixture = offset_by(scene().mixture, 8000)
    stems = separate(mixture).sources
    assert_close(stems.sum(axis=1), mixture[:, 0])
    ends = scene().references[-7000:]
    assert sdr(stems[-7000:], ends) > sdr(mixture[-7000:, :1] / 2, ends)
    assert sdr(stems[:-8000], scene().references[:-8000]) > 10


def test_images_keep_each_microphones_own_clock():
    mixture = offset_by(scene().mixture, -3000)
    images = separate(mixture, images=True, ref_mic=1).images
    assert_close(images.sum(axis=1), mixture)
    assert sdr(images[3000:, :, 0], scene().references[3000:]) > 10
    assert sdr(images[:-3000, :, 1], scene().images[3000:, :, 1]) > 10


@pytest.mark.parametrize("rate", [8000, 44100])
def test_each_channel_has_its_own_offset_whatever_its_polarity(rate):
    mixture = scene(2, 4, rate=rate).mixture * [1, 1, -1, 1]
    mixture = offset_by(offset_by(mixture, rate // 3, channel=1), -rate // 10, channel=2)
    assert offsets_of(mixture, rate) == pytest.approx([0, rate / 3, -rate / 10, 0], abs=rate / 2000)


@pytest.mark.parametrize("spacing", [0.02, 0.3, 1])
def test_sources_either_side_of_an_array_are_no_offset(spacing):
    assert offsets_of(scene(spacing=spacing, t60=0.3).mixture) == [0, 0]


@pytest.mark.parametrize("spacing", [1, 3, 8])
def test_travel_time_is_no_offset_even_if_one_talker_has_most_to_say(spacing):
    mixture = scene(spacing=spacing, t60=0.3).images.swapaxes(1, 2) @ [1, 0.3]
    assert examine(mixture).notices == []


@pytest.mark.parametrize("offset", [0, 1000])
def test_a_loop_is_not_matched_a_bar_late(offset):
    loop = np.tile(scene().mixture[16000:22000], (12, 1))
    assert offsets_of(offset_by(loop, offset)) == pytest.approx([0, offset], abs=8)
