"""`bsscli simulate`, from dry files to a scene's folder."""

import errno
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from bsscli.cli.app import app
from bsscli.simulation import ingredients, layout

RATE = 8000
DRY = 0.1 * np.random.default_rng(0).standard_normal((RATE, 2))
TWO = "a.wav b.wav -o scene"


def write(name, samples, rate=RATE):
    soundfile.write(name, samples, rate, "DOUBLE")


def read(name):
    return soundfile.read(f"scene/{name}.wav")[0]


def contents():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def run(line, command="simulate"):
    return CliRunner().invoke(app, [command, *line.split()], catch_exceptions=False)


def decibels(signal, other):
    return 10 * np.log10(np.sum(signal**2) / np.sum(other**2))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("a.wav", DRY[:, 0])
    write("b.wav", 1e-4 * DRY[:6000, 1])
    write("near.wav", np.eye(8)[:, [0, 3, 5]])  # pure delays, one for each microphone
    write("far.wav", np.eye(8)[:, [4, 1, 0]])


def test_the_references_add_up_to_the_first_microphone_and_can_be_scored():
    assert run(TWO).exit_code == 0
    mixture, first, second = read("mix"), read("refs/source_1"), read("refs/source_2")
    assert mixture.shape == (RATE, 2)
    assert np.abs(mixture).max() <= 0.9
    np.testing.assert_allclose(first + second, mixture[:, 0], atol=1e-6)
    assert decibels(first, second) == pytest.approx(0, abs=0.01)
    scores = run("scene/refs --ref scene --mix scene/mix.wav --json", "evaluate")
    assert json.loads(scores.stdout)["mean"]["sdr"] == 100


def test_options_shape_the_scene_and_are_recorded():
    options = "--room 5x4x3 --t60 0 --mics 3 --spacing 0.1 --angles -40,25 --distance 1,2"
    result = run(f"{TWO} {options} --levels 0,-6 --snr 20 --duration 0.5 --images")
    assert "b.wav at 25 degrees, 2 m" in result.stdout
    mixture, first, second = read("mix"), read("refs/source_1"), read("refs/source_2")
    assert mixture.shape == first.shape == (RATE // 2, 3)
    assert decibels(first[:, 0], second[:, 0]) == pytest.approx(6, abs=0.01)
    assert decibels(first + second, mixture - first - second) == pytest.approx(20, abs=0.2)
    assert json.loads(Path("scene/scene.json").read_text())["room"] == {
        "size": [5, 4, 3],
        "t60": 0,
        "microphones": 3,
        "spacing": 0.1,
        "angles": [-40, 25],
        "distances": [1, 2],
    }


def test_the_seed_decides_the_scene():
    def mixture(seed):
        run(f"{TWO} --t60 0.1 --snr 30 --force --seed {seed}")
        return Path("scene/mix.wav").read_bytes()

    assert mixture(1) == mixture(1) != mixture(2)


def test_measured_responses_need_no_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyroomacoustics", None)
    assert 'pip install ".[simulate]"' in run(TWO).stderr
    assert not Path("scene").exists()
    assert run(f"{TWO} --rir near.wav far.wav --mics 2 --images").exit_code == 0
    image = read("refs/source_1")
    gain = image[0, 0] / DRY[0, 0]
    expected = np.stack([DRY[:, 0], np.pad(DRY[:-3, 0], (3, 0))], axis=1)
    np.testing.assert_allclose(image, gain * expected, atol=1e-6)


def test_a_stereo_source_is_averaged_with_a_notice():
    write("a.wav", DRY)
    assert "a.wav: its 2 channels were averaged" in run(f"{TWO} --t60 0").stderr


def test_a_scene_is_replaced_only_by_force_and_leaves_nothing_stale():
    run("a.wav b.wav a.wav -o scene --t60 0")
    Path("scene/refs/notes.txt").write_text("mine")
    before = contents()
    assert "--force" in run(TWO).stderr
    assert "is an input" in run("scene/refs/source_1.wav b.wav -o scene --force").stderr
    assert contents() == before
    assert run(f"{TWO} --t60 0 --force").exit_code == 0
    assert set(contents()) == set(before) - {"scene/refs/source_3.wav"}


@pytest.mark.parametrize("output", ["scene", "new/deep"])
def test_a_full_disk_changes_nothing(monkeypatch, output):
    def fill_up(path, *_):
        path.write_bytes(b"RIFF")
        raise OSError(errno.ENOSPC, "No space left on device")

    run(f"{TWO} --t60 0")
    before = contents()
    monkeypatch.setattr(layout, "write_audio", fill_up)
    assert "No space left" in run(f"a.wav b.wav -o {output} --t60 0 --force").stderr
    assert contents() == before


def test_a_scene_too_large_for_memory_is_refused_with_the_length_that_fits(monkeypatch):
    monkeypatch.setattr(ingredients, "MAX_SAMPLES", 5 * RATE)
    write("a.wav", np.tile(DRY[:, 0], 3))
    assert "Use --duration 1 or less" in run(TWO).stderr
    assert run(f"{TWO} --t60 0 --duration 1").exit_code == 0


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        (f"{TWO} --room 2x2x2", 2, "is not inside the room of 2 x 2 x 2 m"),
        (f"{TWO} --room 8x8", 2, "three sides"),
        (f"{TWO} --room 8x-8x3", 2, "three sides"),
        (f"{TWO} --room big", 2, "--room takes numbers"),
        (f"{TWO} --spacing 9", 2, "do not fit"),
        (f"{TWO} --spacing nan", 2, "not nan"),
        (f"{TWO} --distance 0.01", 2, "touches a microphone"),
        (f"{TWO} --t60 -1", 2, "T60 is in seconds"),
        (f"{TWO} --t60 300", 2, "T60 is in seconds"),
        (f"{TWO} --t60 5", 2, "at most 1.54 s"),
        (f"{TWO} --mics 1000", 2, "1 to 32 microphones"),
        (f"{TWO} --angles 10", 2, "2, not 1"),
        (f"{TWO} --angles 10,inf", 2, "degrees"),
        (f"{TWO} --snr nan", 2, "in dB"),
        (f"{TWO} --duration 0", 2, "over 0"),
        (f"{TWO} --seed -1", 2, "0 or more"),
        (f"{TWO} --rir near.wav far.wav --t60 0", 2, "leave out --t60"),
        (f"{TWO} --rir near.wav", 1, "2 files, not 1"),
        (f"{TWO} --rir near.wav a.wav", 1, "near.wav has 3 channels but a.wav has 1"),
        (f"{TWO} --rir near.wav far.wav --mics 4", 1, "too few"),
        (f"{TWO} --rir near.wav far.wav --duration 0.0003", 1, "Source 2 does not reach"),
        (f"{TWO} --rir near.wav fast.wav", 1, "fast.wav at 16000 Hz"),
        ("a.wav fast.wav -o scene", 1, "a.wav is at 8000 Hz but fast.wav at 16000 Hz"),
        ("a.wav silent.wav -o scene", 1, "silent.wav is silent"),
        ("a.wav nan.wav -o scene", 1, "nan.wav holds NaN"),
        ("a.wav missing.wav -o scene", 1, "missing.wav"),
        ("a.wav b.wav -o a.wav", 1, "is a file"),
        ("a.wav b.wav -o a.wav/scene", 1, "cannot be written"),
    ],
)
def test_refusals_leave_nothing_behind(line, code, words):
    write("fast.wav", DRY[:, 0], 2 * RATE)
    write("silent.wav", np.zeros(RATE))
    write("nan.wav", np.full(RATE, np.nan))
    before = contents()
    result = run(line)
    assert (result.exit_code, result.stdout) == (code, "")
    assert words in result.stderr
    assert len(result.stderr.splitlines()) <= 2
    assert contents() == before


def test_responses_too_large_for_memory_are_refused_before_they_are_made(monkeypatch):
    write("a.wav", DRY[:, 0], 384_000)
    result = run("a.wav a.wav -o scene --t60 1.5 --mics 32")
    assert (result.exit_code, "Use fewer --mics" in result.stderr) == (1, True)
    monkeypatch.setattr(ingredients, "MAX_RESPONSE_SAMPLES", 40)
    assert "too much for memory" in run("b.wav b.wav -o scene --rir near.wav far.wav").stderr
    assert run("b.wav b.wav -o scene --rir near.wav far.wav --mics 2").exit_code == 0


def test_the_scenes_folder_may_be_one_that_cannot_be_moved(monkeypatch):
    monkeypatch.setattr("os.path.ismount", lambda path: True)
    assert run("a.wav b.wav -o . --t60 0").exit_code == 0
    assert run("a.wav -o . --t60 0 --force").exit_code == 0
    assert [path.name for path in Path("refs").iterdir()] == ["source_1.wav"]
    assert not list(Path().glob(".*"))
