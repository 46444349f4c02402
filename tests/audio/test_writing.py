"""Written files hold the samples given, in the same bytes every time, or the write fails aloud."""

import resource
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from bsscli.audio import writing
from bsscli.audio.encoding import Encoding
from bsscli.audio.raw import FileView
from bsscli.audio.writing import AudioWriter, write_audio
from bsscli.errors import OptionError, OutputError

SAMPLES = np.random.default_rng(0).uniform(-0.99, 0.99, (20_000, 2))
KINDS = [("wav", "float"), ("wav", "16"), ("wav", "24"), ("flac", "16"), ("flac", "24")]


def test_float_is_left_untouched_above_full_scale(tmp_path):
    write_audio(tmp_path / "a.wav", 5 * SAMPLES, 8000)
    with pytest.warns(wavfile.WavFileWarning):  # of the PEAK chunk, which it skips
        rate, samples = wavfile.read(tmp_path / "a.wav")
    assert rate == 8000
    np.testing.assert_array_equal(samples, (5 * SAMPLES).astype(np.float32))


@pytest.mark.parametrize(("format", "depth"), KINDS[1:])
def test_integers_are_the_nearest_step_and_never_wrap(tmp_path, format, depth):
    path, step = tmp_path / f"a.{format}", 2.0 ** (1 - int(depth))
    write_audio(path, np.vstack([SAMPLES, [1, -1], [3, -3]]), 8000, depth=depth)
    samples, _ = soundfile.read(path)
    assert soundfile.info(path).subtype == f"PCM_{depth}"
    assert np.abs(samples[:-2] - SAMPLES).max() <= step / 2
    assert samples[-2:].tolist() == [[1 - step, -1]] * 2


def test_the_bytes_do_not_depend_on_the_time_of_day(tmp_path):
    def write_all():
        for format, depth in KINDS:
            write_audio(tmp_path / f"{depth}.{format}", SAMPLES, 8000, depth=depth)
        return {path: path.read_bytes() for path in tmp_path.iterdir()}

    first = write_all()
    time.sleep(1.1)
    assert write_all() == first


@pytest.mark.parametrize(("length", "container"), [(2**29 - 2**10, "WAV"), (2**29, "RF64")])
def test_a_file_that_will_pass_4_gib_is_begun_as_rf64(tmp_path, length, container):
    path = tmp_path / "a.wav"
    writer = AudioWriter(path, Encoding(), sample_rate=8000, channels=2, length=length)
    with pytest.raises(OSError, match=f"20000 of {length} samples"), writer:
        writer.write(SAMPLES)
    assert soundfile.info(path).format == container


def test_rf64_holds_the_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "WAV_LIMIT", 1000)
    write_audio(tmp_path / "a.wav", SAMPLES, 8000)
    assert (tmp_path / "a.wav").read_bytes().startswith(b"RF64")
    np.testing.assert_array_equal(wavfile.read(tmp_path / "a.wav")[1], SAMPLES.astype(np.float32))


@contextmanager
def file_size_limit(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(("format", "depth"), KINDS)
@pytest.mark.parametrize("share", [0, 0.5, 0.9999])
def test_a_write_that_fails_anywhere_is_reported_with_its_cause(tmp_path, format, depth, share):
    path = tmp_path / f"a.{format}"
    write_audio(path, SAMPLES, 8000, depth=depth)
    room = int(share * path.stat().st_size)
    with pytest.raises(OutputError, match="File too large"), file_size_limit(room):
        write_audio(path, SAMPLES, 8000, depth=depth)


def test_what_flac_cannot_hold_is_refused(tmp_path):
    with pytest.raises(OptionError, match="float"):
        Encoding.choose("FLAC", "float")
    with pytest.raises(OutputError, match="8 channels at most, not 9"):
        write_audio(tmp_path / "a.flac", np.zeros((10, 9)), 8000, depth="16")


@pytest.mark.parametrize("rate", [1, 65_535, 65_536, 65_540, 96_001, 384_000, 655_350, 655_360])
def test_flac_rates_are_refused_exactly_where_the_encoder_would_fail(tmp_path, rate):
    try:
        soundfile.write(tmp_path / "a.flac", SAMPLES[:100], rate)
    except soundfile.SoundFileError:
        with pytest.raises(OutputError, match=f"rate of {rate} Hz. Use --format wav"):
            Encoding("flac", "16").check_holds(2, rate)
    else:
        write_audio(tmp_path / "b.flac", SAMPLES[:100], rate, depth="16")
        assert soundfile.info(tmp_path / "b.flac").samplerate == rate


@pytest.mark.parametrize(("platform", "kind"), [("win32", str), ("linux", bytes)])
def test_libsndfile_gets_names_that_its_system_reads_and_no_descriptors(
    tmp_path, monkeypatch, platform, kind
):
    given, original = [], soundfile.SoundFile.__init__

    def noting(sound, file, *arguments, **options):
        given.append(type(file))
        original(sound, file, *arguments, **options)

    monkeypatch.setattr(soundfile.SoundFile, "__init__", noting)
    monkeypatch.setattr(writing, "sys", SimpleNamespace(platform=platform))
    write_audio(tmp_path / "é 音.wav", SAMPLES, 8000)
    assert given == [kind, FileView]  # the view is for reading back what was written
