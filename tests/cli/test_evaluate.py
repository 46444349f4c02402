"""`bsscli evaluate` on files and folders."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

import bsscli
from bsscli.cli.app import app
from bsscli.evaluation.files import check_references
from bsscli.recording import ArrayRecording

RATE = 8000
IMAGES = 0.1 * np.random.default_rng(0).standard_normal((2 * RATE, 2, 2))  # (sample, source, mic)
ESTIMATED = IMAGES[:, ::-1] + 0.01 * np.random.default_rng(1).standard_normal(IMAGES.shape)


def write(name, samples, rate=RATE):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    soundfile.write(name, samples, rate, "DOUBLE")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("mix.wav", IMAGES.sum(axis=1))
    write("stems.wav", ESTIMATED[:, :, 0])
    write("refs.wav", IMAGES[:, :, 0])
    for index, name in enumerate(["alice", "bob"]):
        write(f"refs/{name}.wav", IMAGES[:, index, 0])
        write(f"ref_images/{name}.wav", IMAGES[:, index])
        write(f"stems/source_{index + 1}.wav", ESTIMATED[:, index, 0])
        write(f"stem_images/source_{index + 1}.wav", ESTIMATED[:, index])
    Path("stems/run.json").write_text("{}")
    Path("stems/report.html").write_text("<p>")


def run(line, *more):
    return CliRunner().invoke(app, ["evaluate", *line.split(), *more], catch_exceptions=False)


def record(line):
    result = run(line, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    "line",
    [
        "stems --ref refs",
        "stems.wav --ref refs.wav",
        "stems.wav --ref ref_images",
        "stem_images --ref ref_images",
        "stems/source_1.wav stems/source_2.wav --ref refs/alice.wav --ref refs/bob.wav",
        "stems/source_1.wav stems/source_2.wav --ref refs/alice.wav refs/bob.wav",
        "--metric sources --ref refs stems/source_1.wav stems/source_2.wav",
    ],
)
def test_every_way_to_name_the_sources_gives_the_same_scores(line):
    expected = bsscli.evaluate(ESTIMATED, IMAGES).mean
    assert record(line)["mean"] == pytest.approx(expected)


def test_the_json_names_the_pairs_in_the_order_of_the_references():
    scores = record("stems --ref refs --mix mix.wav")
    assert list(scores) == ["metric", "sources", "mean"]
    first, _ = scores["sources"]
    assert (first["reference"], first["estimate"]) == ("refs/alice.wav", "stems/source_2.wav")
    assert first["sdr_improvement"] == pytest.approx(20, abs=1)
    assert "sdr_improvement" not in record("stems --ref refs")["sources"][0]


def test_the_table_shows_the_pairing():
    result = run("stems --ref refs --mix mix.wav")
    assert ["alice.wav", "source_2.wav"] in [row.split()[:2] for row in result.stdout.splitlines()]
    assert "SDRi" in result.stdout
    assert not result.stderr


def test_a_simulated_scene_stands_for_its_references():
    assert record("stems --ref .")["sources"][1]["reference"] == "refs/bob.wav"


def test_ref_mic_chooses_the_channel_and_images_uses_all():
    second = bsscli.evaluate(ESTIMATED[:, :, 1], IMAGES[:, :, 1], mixture=IMAGES[:, :, 1].sum(1))
    scores = record("stem_images --ref ref_images --mix mix.wav --ref-mic 2")
    assert scores["mean"] == pytest.approx(second.mean)
    both = bsscli.evaluate(ESTIMATED, IMAGES, metric="images")
    assert record("stem_images --ref ref_images --metric images")["mean"] == pytest.approx(
        both.mean
    )


def test_one_image_against_several_is_one_source():
    (row,) = record("stem_images --ref ref_images/bob.wav")["sources"]
    assert (row["estimate"], row["sir"]) == ("stem_images/source_1.wav", None)


def test_a_silent_file_is_named_and_null():
    write("refs/bob.wav", np.zeros(2 * RATE))
    assert record("stems --ref refs")["sources"][1]["sdr"] is None
    result = run("stems --ref refs")
    assert "refs/bob.wav is silent" in result.stderr
    assert "n/a" in result.stdout


def test_notices_give_times():
    write("stems/source_1.wav", np.pad(ESTIMATED[:, 0, 0], (800, 0)))
    notices = run("stems --ref refs").stderr
    assert "16800 samples (2.1 s)" in notices and "16000 samples (2 s)" in notices
    assert "stems/source_1.wav lags refs/bob.wav by 800 samples (0.1 s)" in notices


def test_names_stay_text():
    names = ["=1+1.wav", "[red]\x1b,é.wav"]
    for name, source in zip(names, ["refs/alice.wav", "refs/bob.wav"], strict=True):
        shutil.copy(source, name)
    rows = list(csv.DictReader(run("stems --csv --ref", *names).stdout.splitlines()))
    assert [row["reference"] for row in rows] == ["'=1+1.wav", "[red]\\x1b,é.wav"]
    assert float(rows[0]["sdr"]) == pytest.approx(20, abs=0.5)
    assert "[red]\\x1b,é.wav" in run("stems --ref", *names).stdout


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("stems --ref fast.wav", 1, ["fast.wav is at 16000 Hz", "8000 Hz"]),
        ("stems --ref short.wav", 1, ["16000 samples", "short.wav has 4000 samples"]),
        ("stems --ref refs --mix short.wav", 1, ["short.wav has 4000 samples"]),
        ("stems/source_1.wav --ref refs", 1, ["2 references", "1 estimate"]),
        ("stems --ref refs/bob.wav twin.wav", 1, ["refs/bob.wav and twin.wav"]),
        ("nan.wav --ref refs", 1, ["nan.wav (channel 2) holds NaN", "(1 s)"]),
        ("stems --ref ref_images --metric images", 1, ["has 2", "has 1", "--images"]),
        ("stems --ref ref_images --ref-mic 3", 1, ["alice.wav has 2 channels"]),
        ("stems --ref empty", 1, ["empty: no audio files"]),
        ("stems --ref missing.wav", 1, ["missing.wav"]),
        ("stems/run.json --ref refs", 1, ["run.json"]),
        ("stems --ref refs --metric pesq", 2, ["sources, images, si"]),
        ("stems --ref refs --json --csv", 2, ["Choose one"]),
    ],
)
def test_refusals(line, code, words):
    write("fast.wav", IMAGES[:, 0, 0], 2 * RATE)
    write("short.wav", IMAGES[:4000, 0, 0])
    write("twin.wav", IMAGES[:, 1, 0] / 2)
    write("nan.wav", np.insert(IMAGES[1:, 0], RATE, [0, np.nan], axis=0))
    Path("empty").mkdir()
    result = run(line)
    assert (result.exit_code, result.stdout) == (code, "")
    assert len(result.stderr.splitlines()) <= 2
    assert all(word in result.stderr for word in words), result.stderr


@pytest.mark.parametrize(
    ("references", "rate", "sources", "words"),
    [
        (["refs"], RATE, 1, "2 references but only 1"),
        (["refs"], 2 * RATE, 2, "16000 Hz"),
        (["refs", "refs/bob.wav"], RATE, 3, "same signal"),
    ],
)
def test_references_are_checked_before_there_are_stems(references, rate, sources, words):
    check_references([Path("refs")], ArrayRecording(IMAGES.sum(axis=1), RATE), 2)
    with pytest.raises(bsscli.InputError, match=words):
        mixture = ArrayRecording(IMAGES.sum(axis=1), rate)
        check_references([Path(name) for name in references], mixture, sources)
