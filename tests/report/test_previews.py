"""A preview is an MP3 that sounds like its track, or its failure is reported."""

import resource
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bsscli.recording import ArrayRecording
from bsscli.report.writing import write_preview


def tone(rate):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(3 * rate // 2)[:, None] / rate)


@pytest.mark.parametrize(
    ("rate", "preview_rate"), [(4000, 32_000), (44_100, 44_100), (96_000, 48_000)]
)
def test_it_sounds_like_its_track_whatever_the_name(tmp_path, monkeypatch, rate, preview_rate):
    monkeypatch.chdir(tmp_path)
    write_preview(path := Path("10:30 é 音.mp3"), ArrayRecording(tone(rate), rate))
    samples, expected = soundfile.read(path, always_2d=True)[0], tone(preview_rate)
    assert (soundfile.info(path).format, soundfile.info(path).samplerate) == ("MP3", preview_rate)
    assert samples.shape == expected.shape
    assert np.linalg.norm(samples - expected) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize("share", [0.005, 0.5, 0.9999])
def test_one_that_does_not_fit_is_an_error(tmp_path, share):
    path, track = tmp_path / "a.mp3", ArrayRecording(tone(8000), 8000)
    write_preview(path, track)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(OSError, match="too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * path.stat().st_size), limits[1]))
        try:
            write_preview(path, track)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
