import numpy as np
import pytest
from separating import assert_close, delay, rounded, scene, sdr, separate, with_channel

from bsscli import InputError

SPARE_CHANNELS = {
    "zeros": (lambda pair: np.zeros(len(pair)), "is silent"),
    "constant": (lambda pair: np.full(len(pair), 0.1), "is silent"),
    "hiss": (
        lambda pair: np.random.default_rng(0).normal(0, 1e-4, len(pair)),
        "holds only faint, steady noise",
    ),
    "duplicate": (lambda pair: pair[:, 1], "is a copy or multiple of channel 1"),
    "echo": (lambda pair: delay(-pair[:, 0], 5), "is a delayed copy of channel 0"),
    "sum": (lambda pair: pair @ [0.5, -0.3], "is a mix of channels 0 and 1"),
    "rounded sum": (lambda pair: rounded(pair @ [0.5, 0.5], 16), "is a mix of channels 0 and 1"),
}


def with_spare(kind, position=2):
    pair = scene().mixture
    return np.insert(pair, position, SPARE_CHANNELS[kind][0](pair), axis=1)


@pytest.mark.parametrize("kind", SPARE_CHANNELS)
def test_a_channel_that_adds_nothing_is_left_out(kind):
    result = separate(with_spare(kind))
    assert_close(result.sources, separate(scene().mixture).sources, 1e-3)
    assert result.notices == [f"Left out: channel 2 {SPARE_CHANNELS[kind][1]}."]
    assert result.settings["channels_used"] == [0, 1]


@pytest.mark.parametrize("kind", ["zeros", "hiss"])
def test_a_dead_reference_microphone_is_replaced(kind):
    result = separate(with_spare(kind, position=0))
    assert_close(result.sources.sum(axis=1), scene().mixture[:, 0])
    assert result.settings["ref_mic"] == 1
    assert "channel 1 is the reference microphone" in result.notices[0]


def test_a_duplicated_reference_microphone_is_the_one_kept():
    result = separate(with_spare("duplicate") * [1, 1, -2], ref_mic=2)
    assert_close(result.sources.sum(axis=1), -2 * scene().mixture[:, 1])
    assert result.notices == ["Left out: channel 1 is a copy or multiple of channel 2."]


def test_too_few_channels_after_leaving_out_are_refused():
    with pytest.raises(InputError, match=r"3 sources with 2 channels \(channel 2 is silent\)"):
        separate(with_spare("zeros"), sources=3, preset="paper")
    with pytest.raises(InputError, match=r"channel 0 is silent\. .* different microphones"):
        separate(with_channel(scene().mixture, 0, 0))


@pytest.mark.parametrize("kind", ["duplicate", "echo", "sum", "zeros"])
def test_images_of_a_channel_left_out_still_add_up_to_it(kind):
    mixture = with_spare(kind)
    assert_close(separate(mixture, images=True).images.sum(axis=1), mixture, 2e-3)


def test_chosen_channels_and_reference_shape_stems_and_images():
    three = scene(2, 3)
    result = separate(three.mixture, channels=[2, 0], ref_mic=0, images=True)
    np.testing.assert_array_equal(result.sources, result.images[:, :, 1])
    assert sdr(result.images[:, :, 0], three.images[:, :, 2]) > 10
    assert sdr(result.sources, three.references) > 10
    assert_close(result.sources, separate(three.mixture[:, [2, 0]], ref_mic=1).sources)


def test_the_first_chosen_channel_is_the_default_reference():
    mixture = scene(2, 3).mixture
    assert_close(separate(mixture, channels=[2, 1]).sources.sum(axis=1), mixture[:, 2])


@pytest.mark.parametrize(("sources", "channels"), [(2, 8), (2, 16), (4, 4)])
def test_larger_arrays_separate(sources, channels):
    array = scene(sources, channels, t60=0.03, spacing=0.03)
    result = separate(array.mixture, sources=sources, window="64ms")
    assert result.sources.shape[1] == sources
    assert sdr(result.sources, array.references) > 6
    assert result.notices == []


def test_many_channels_without_a_source_count_get_a_hint():
    result = separate(scene(2, 6, seconds=2).mixture, window="32ms", iterations=1)
    assert result.sources.shape[1] == 6
    assert "sources=" in result.notices[0]


def test_one_source_can_be_extracted():
    stems = separate(scene().mixture, sources=1).sources
    assert stems.shape[1] == 1
    assert max(sdr(stems, scene().references[:, [n]]) for n in range(2)) > 8


def test_input_that_is_already_separated_stays_so():
    sources = scene().references
    result = separate(sources, images=True)
    assert sdr(result.images.sum(axis=2), sources) > 15
    assert "No two channels share any sound" in result.notices[0]
    assert (result.failure, separate(sources).failure) == (None, "silent")
