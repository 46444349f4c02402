"""The pictures show what is there, where the axes say it is."""

import re
from io import BytesIO

import numpy as np
import pytest
from matplotlib.image import imread

from bsscli.dsp.views import BLOCK_VALUES
from bsscli.recording import ArrayRecording
from bsscli.report.page import convergence_section
from bsscli.report.spectrograms import (
    COLUMNS,
    RANGE_DB,
    ROWS,
    as_jpeg,
    frequency_marks,
    on_one_scale,
    spectrogram,
    time_marks,
)


class Beep:
    """Silence of any length, but for 0.1 s of a tone three quarters of the way through."""

    channels = 1

    def __init__(self, seconds, sample_rate, hertz=1000):
        self.sample_rate, self.length, self.hertz = sample_rate, seconds * sample_rate, hertz
        self.longest_read = 0

    def read(self, start, stop):
        self.longest_read = max(self.longest_read, stop - start)
        samples = np.zeros((stop - start, 1))
        centre, reach = 3 * self.length // 4, self.sample_rate // 20
        time = np.arange(max(start, centre - reach), min(stop, centre + reach))
        samples[time - start, 0] = np.sin(2 * np.pi * self.hertz * time / self.sample_rate)
        return samples


@pytest.mark.parametrize(
    ("seconds", "rate", "khz"), [(8, 8000, 2), (20, 48000, 8), (3600, 8000, 1)]
)
def test_a_beep_lies_at_its_marks_in_a_picture_of_bounded_size(seconds, rate, khz):
    beep = Beep(seconds, rate, 1000 * khz)
    power = spectrogram(beep)
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert row / ROWS == pytest.approx(frequency_marks(rate)[f"{khz} kHz"], abs=0.01)
    assert column / power.shape[1] == pytest.approx(0.75, abs=0.01)
    assert 0.9 * COLUMNS < power.shape[1] <= COLUMNS
    assert beep.longest_read <= BLOCK_VALUES


def test_time_marks_lie_at_their_times():
    assert time_marks(8)["6 s"] == time_marks(3600 * 4 / 3)["1:00:00"] == 0.75
    assert time_marks(200)["1:30"] == 0.45
    assert all(3 <= len(time_marks(seconds)) <= 8 for seconds in np.geomspace(0.5, 1e6, 50))


def test_tracks_share_one_colour_scale():
    noise = np.random.default_rng(0).normal(0, 0.2, (8000, 1))
    tracks = [ArrayRecording(gain * noise, 8000) for gain in (1, 0.1, 0)]
    loud, quiet, silent = levels = on_one_scale([spectrogram(track) for track in tracks])
    assert loud.max() == 0
    assert np.median(loud - quiet) == pytest.approx(20, abs=0.01)
    assert (silent == -RANGE_DB).all()
    brightness = [imread(BytesIO(as_jpeg(each)), "jpeg").mean() for each in levels]
    assert brightness[0] > brightness[1] + 20 > brightness[2] + 40


def test_a_dc_offset_does_not_set_the_scale():
    noise = np.random.default_rng(0).normal(0, 0.01, (8000, 1))
    plain, offset = (spectrogram(ArrayRecording(noise + dc, 8000)) for dc in (0, 0.1))
    assert offset[:, 100:-100].max() < 2 * plain.max()


def test_high_frequencies_are_drawn_at_the_top():
    (levels,) = on_one_scale([spectrogram(Beep(1, 8000, 3500))])
    rows = imread(BytesIO(as_jpeg(levels)), "jpeg").sum(axis=(1, 2))
    assert rows.argmax() < 0.1 * ROWS


def curves(*costs):
    stage = {"name": "stage", "algo": "ilrma", "window": 512}
    stages = [{**stage, "iterations": len(each), "costs": each} for each in costs]
    return re.findall('points="(.*?)"', convergence_section(stages, 8000))


def test_each_stage_has_its_own_axes():
    assert curves([4, 1, 0], [-600, -900, -1000]) == ["0.000,0.000 0.500,0.750 1.000,1.000"] * 2


def test_curves_are_bounded_and_survive_too_few_costs():
    single, long = curves([], [None], [3.0], list(range(100_000)))
    assert single == "0.000,0.000 1.000,0.000"
    assert len(long) < 3000
