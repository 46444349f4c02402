"""Twins get distinct names, keep their level where they can, and are never clipped."""

from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest
import soundfile

from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import Metadata
from bsscli.jobs import output_files
from bsscli.jobs.naming import distinct_names
from bsscli.jobs.output_files import Twin, write_twins
from bsscli.progress import ignore_progress
from bsscli.recording import ArrayRecording

RATE = 8000
TONE = np.sin(np.arange(RATE) / 10)[:, None]


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ("/x/host.wav /y/guest.wav", "host.wav guest.wav"),
        ("/x/a/t.wav /x/b/t.wav /x/b/u.wav", "a/t.wav b/t.wav u.wav"),
        ("/x/a/Take.wav /x/b/take.wav", "a/Take.wav b/take.wav"),
        ("/x/t.wav /x/b/t.wav", "t.wav b/t.wav"),
        ("/x/t.mp3 /x/t.wav /x/t.m4a", "t_mp3.wav t.wav t_m4a.wav"),
        ("/x/t.mp3 /x/t.wav /x/t_mp3.wav", "t_mp3_mp3.wav t.wav t_mp3.wav"),
        ("/x/T.wav /x/t.wav", "T.wav t_wav.wav"),
        (r"C:\t.wav D:\t.wav", "C/t.wav D/t.wav"),
    ],
)
def test_names_are_kept_wherever_they_can_be(inputs, expected):
    paths = list(map(PurePosixPath if inputs[0] == "/" else PureWindowsPath, inputs.split()))
    wanted = [path.with_suffix(".wav").name for path in paths]
    assert distinct_names(paths, wanted) == expected.split()


def twin(name, before, after, depth="16", start=0.0):
    recordings = (ArrayRecording(samples, RATE) for samples in (after, before))
    return Twin(name, Encoding("wav", depth), Metadata(), *recordings, start)


def written(folder, *twins):
    gain, notices = write_twins(twins, folder, ignore_progress)
    return gain, notices, [soundfile.read(folder / t.name, always_2d=True)[0] for t in twins]


def test_a_twin_that_only_cleaning_took_over_full_scale_keeps_its_level(tmp_path):
    before, after = 0.99 * TONE, 1.02 * TONE
    gain, (notice,), (samples,) = written(tmp_path, twin("a.wav", before, after))
    assert gain == 1
    assert "a.wav peaks 0.17 dB over" in notice
    assert np.all(abs(samples - after) <= abs(before - after) + 2**-15)
    np.testing.assert_allclose(samples[abs(after) < 1], after[abs(after) < 1], atol=2**-15)


def test_an_input_beyond_full_scale_lowers_all_twins_alike(tmp_path):
    twins = twin("a.wav", 2 * TONE, 2 * TONE), twin("b/b.wav", TONE / 2, TONE / 2, "float")
    gain, (notice,), (loud, quiet) = written(tmp_path, *twins)
    assert "lowered by 6.12 dB" in notice
    np.testing.assert_allclose(loud, gain * 2 * TONE, atol=2**-15)
    np.testing.assert_allclose(quiet, loud / 4, atol=2**-15)


def test_float_is_left_as_it_is(tmp_path):
    gain, notices, (samples,) = written(tmp_path, twin("a.wav", 3 * TONE, 3 * TONE, "float"))
    assert (gain, notices) == (1, [])
    np.testing.assert_allclose(samples, 3 * TONE, atol=1e-6)


def test_files_of_other_lengths_are_each_written_whole(monkeypatch, tmp_path):
    monkeypatch.setattr(output_files, "block_length", lambda _: 700)
    tones = {"a.wav": TONE[:3001] / 2, "b.wav": TONE / 3}
    write_twins([twin(name, tone, tone) for name, tone in tones.items()], tmp_path, ignore_progress)
    for name, tone in tones.items():
        np.testing.assert_allclose(soundfile.read(tmp_path / name)[0], tone[:, 0], atol=1e-4)
