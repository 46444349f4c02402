"""The parts of a take read as the take."""

from pathlib import Path

import numpy as np
import pytest
from broadcast_wave import broadcast_wave

from bsscli.audio.joined import Joined
from bsscli.audio.reading import open_audio
from bsscli.errors import InputError

RATE = 1000
SAMPLES = np.random.default_rng(0).integers(-3000, 3000, (2500, 2)) / 2**15
CUTS = [(0, 1000), (1000, 2000), (2000, 2500)]
DAY = 86_400 * RATE


@pytest.fixture
def part(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)

    def opened(number, start, rate=RATE, channels=2):
        samples = SAMPLES[slice(*CUTS[number]), :channels]
        Path(f"{number}.wav").write_bytes(broadcast_wave(samples, rate, start))
        file = open_audio(f"{number}.wav")
        request.addfinalizer(file.close)
        return file

    return opened


@pytest.mark.parametrize("starts", [(5000, 6000, 7000), (0, 0, 0), (DAY - 1000, 0, 1000)])
def test_any_range_is_that_of_the_take(part, starts):
    joined = Joined([part(number, start) for number, start in enumerate(starts)])
    assert (joined.length, joined.channels, joined.notices) == (2500, 2, [])
    assert joined.metadata.start_time == starts[0] / RATE
    for start, stop in [*CUTS, (0, 2500), (999, 1001), (500, 2100), (1000, 1000), (2500, 2500)]:
        np.testing.assert_array_equal(joined.read(start, stop), SAMPLES[start:stop])


@pytest.mark.parametrize("first", [5000, DAY - 1500])
def test_timecode_puts_the_parts_in_order(part, first):
    joined = Joined([part(number, (first + CUTS[number][0]) % DAY) for number in (1, 2, 0)])
    np.testing.assert_array_equal(joined.read(0, joined.length), SAMPLES)
    assert joined.metadata.start_time == first / RATE
    assert "order of their timecode: 0.wav, 1.wav, 2.wav" in joined.notices[0]


def test_a_missing_part_is_noticed(part):
    (notice,) = Joined([part(0, 5000), part(2, 7000)]).notices
    assert "2.wav starts 1.00 s after 0.wav ends" in notice


@pytest.mark.parametrize("other", [{"rate": 2000}, {"channels": 1}])
def test_parts_of_another_shape_are_refused(part, other):
    with pytest.raises(InputError, match=r"0.wav has 2 channel\(s\) at 1000 Hz but 1.wav.*--stack"):
        Joined([part(0, 0), part(1, 0, **other)])
