"""What the command makes of a take's parts, its metadata, and the format asked for."""

from pathlib import Path

import numpy as np
import pytest
from broadcast_wave import START, broadcast_wave
from takes import RATE, listing, read_run, read_stems, separate, short_scene, write_take
from wavinfo import WavInfoReader

from bsscli.audio.reading import open_audio
from bsscli.jobs import separating

MIXTURE = short_scene().mixture / np.abs(short_scene().mixture).max() / 2


def write_part(name, start=0, stop=None):
    Path(name).write_bytes(broadcast_wave(MIXTURE[start:stop], RATE, START + start))
    return name


def test_joined_parts_give_the_stems_of_the_whole_take():
    separate(write_part("whole.wav"))
    result = separate(write_part("a.wav", 0, 10_001), write_part("b.wav", 10_001), "--join")
    assert result.exit_code == 0
    np.testing.assert_array_equal(read_stems("out/a"), read_stems("out/whole"))
    assert len(read_run("out/a")["input_files"]) == 2
    assert WavInfoReader("out/a/source_2.wav", bext_encoding="utf-8").bext.time_reference == START


@pytest.mark.parametrize("format", ["wav", "flac"])
def test_stems_keep_the_timecode_and_images_the_channel_mask(format):
    separate(write_part("mono.wav"), "--format", format)
    separate(write_part("images.wav"), "--format", format, "--images")
    with open_audio(f"out/mono/source_2.{format}") as stem:
        assert (stem.metadata.start_time, stem.metadata.channel_mask) == (START / RATE, None)
        assert stem.metadata.track_names == ("source_2",)
    with open_audio(f"out/images/source_2.{format}") as image:
        assert (image.metadata.start_time, image.metadata.channel_mask) == (START / RATE, 3)


def test_a_rate_that_flac_cannot_hold_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(separating, "run", lambda *_: pytest.fail("work began"))
    result = separate(write_take("mix.wav", rate=96_001), "--format", "flac")
    assert result.exit_code == 1
    assert "96001 Hz. Use --format wav" in result.stderr
    assert listing(".") == ["mix.wav"]
