"""What `--report` adds to a result folder, and what it must leave as it was."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from podcast import NAMES, SAMPLE, debleed, read
from takes import (
    RATE,
    contents,
    finish,
    listing,
    read_run,
    separate,
    short_scene,
    start,
    write_take,
)
from typer.testing import CliRunner

from bsscli.cli.app import app
from bsscli.jobs import separating
from bsscli.report.writing import VERSIONS

PLAIN_RESULT = ["run.json", "source_1.wav", "source_2.wav"]
SCENE = short_scene()


@pytest.fixture(autouse=True)
def mix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_take("mix.wav")


def heard(file, at=RATE):
    samples, rate = soundfile.read(f"out/mix/{file}")
    return samples[:: rate // at]


def preview(name):
    return heard(f"{name}.report.mp3")


def assert_sounds_like(lossy, original):
    assert np.linalg.norm(lossy - original) < 0.25 * np.linalg.norm(original)


def test_its_files_are_recorded_and_go_with_the_result():
    separate("mix.wav", "--report")
    assert read_run("out/mix")["attachments"] == ["report.html", "mixture.report.mp3"]
    assert listing("out/mix") == ["mixture.report.mp3", "report.html", *PLAIN_RESULT]
    separate("mix.wav")
    assert listing("out/mix") == PLAIN_RESULT


def test_previews_are_not_taken_for_stems():
    separate("mix.wav", "--report", "--images")
    references = [str(write_take(f"{n}.wav", SCENE.references[:, n])) for n in range(2)]
    result = CliRunner().invoke(app, ["evaluate", "out/mix", "--json", "--ref", *references])
    assert result.stderr == ""
    estimates = {Path(row["estimate"]) for row in json.loads(result.stdout)["sources"]}
    assert estimates == set(Path("out/mix").glob("source_*"))


def test_images_and_the_mixture_are_heard_at_the_reference_microphone():
    mixture = short_scene(2, 3).mixture * [1, 1, -0.5]
    write_take("mix.wav", mixture)
    separate("mix.wav", "--report", "--images", "--channels", "2,3", "--ref-mic", 3)
    assert_sounds_like(preview("mixture"), mixture[:, 2])
    assert_sounds_like(preview("stem_2"), soundfile.read("out/mix/source_2.wav")[0][:, 1])


@pytest.mark.parametrize(("gain", "depth"), [(1e-9, "float"), (3e4, "float"), (3e4, "16")])
def test_tracks_play_at_one_safe_gain(gain, depth):
    separate(write_take("mix.wav", gain * SCENE.mixture), "--report", "--depth", depth)
    page = Path("out/mix/report.html").read_text("utf-8")
    files = [part.split('"')[0] for part in page.split('<audio src="')[1:]]
    mixture, *stems = tracks = [heard(file) for file in files]
    assert 0.5 < np.abs(tracks).max() < 1.1
    assert_sounds_like(sum(stems), mixture)


def test_a_missing_extra_is_refused_once_and_before_any_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr(separating, "run", lambda *_: pytest.fail("work began"))
    result = separate("mix.wav", write_take("two.wav"), "--report")
    assert result.exit_code == 1
    assert result.stderr.count('pip install ".[report]"') == 1
    assert not Path("out").exists()


def test_without_a_report_matplotlib_is_not_loaded(monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    imports = finish(start("mix.wav")).stderr
    assert "soundfile" in imports
    assert "matplotlib" not in imports


@pytest.mark.parametrize("name", ["report.html", "mixture.report.mp3"])
def test_a_users_file_of_the_same_name_is_not_overwritten(name):
    Path("out/mix").mkdir(parents=True)
    Path("out/mix", name).write_text("mine")
    assert "--force" in separate("mix.wav", "--report").stderr
    assert contents("out/mix") == {name: b"mine"}


def test_skipping_a_result_that_has_no_report_says_so():
    separate("mix.wav")
    assert "without --report" in separate("mix.wav", "--report", "--skip-existing").stderr
    separate("mix.wav", "--report")
    assert separate("mix.wav", "--report", "--skip-existing").stderr == ""


def test_a_takes_report_plays_each_track_before_and_after_and_its_bleed():
    tracks = np.stack([read(SAMPLE / name) for name in NAMES], axis=1)
    debleed(write_take("mix.wav", tracks, rate=16_000), "--report", "-o", "out")
    assert sorted([*read_run("out/mix")["attachments"], "mix.wav", "run.json"]) == listing(
        "out/mix"
    )
    own = read(SAMPLE / "refs/guest.wav")
    before, after, removed = (heard(f"{v}_2.report.mp3", 16_000) for v in VERSIONS)
    assert_sounds_like(before, tracks[:, 1])
    assert_sounds_like(after, own)
    assert_sounds_like(removed, tracks[:, 1] - own)


@pytest.mark.parametrize(
    "flags", ["--denoise --dereverb", "--motion moving", "--sources auto", "--sources 3"]
)
def test_every_mode_has_a_report_that_plays_each_stem(flags):
    result = CliRunner().invoke(
        app, ["separate", "mix.wav", "-o", "out", "--report", *flags.split()]
    )
    assert result.exit_code == 0, result.stderr
    record, page = read_run("out/mix"), Path("out/mix/report.html").read_text("utf-8")
    assert page.count("<audio") == len(record["stems"]) + 1
    assert page.count("<polyline") == sum(bool(stage["costs"]) for stage in record["stages"])
    assert ('id="changes"' in page) == bool(record["settings"].get("changes"))
