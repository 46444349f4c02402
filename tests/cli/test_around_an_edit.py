"""--labels, --each, --start and --duration."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from podcast import debleed
from scipy.signal import correlate
from tables import RATE, gains, heard, record, voices
from typer.testing import CliRunner

import bsscli
from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import Metadata
from bsscli.audio.reading import open_audio
from bsscli.audio.writing import AudioWriter
from bsscli.cli.app import app
from bsscli.methods.activity import FRAME_SECONDS, find_activity

TRACKS, OWN = record(voices())
QUICK = ("--algo", "auxiva")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def separate(*arguments):
    return CliRunner().invoke(app, ["separate", *map(str, arguments)])


def write(path, samples, start_time=None):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    samples = samples.reshape(len(samples), -1)
    shape = {"sample_rate": RATE, "channels": samples.shape[1], "length": len(samples)}
    with AudioWriter(Path(path), Encoding(), metadata=Metadata(start_time), **shape) as file:
        file.write(samples)


def write_take(folder, tracks=TRACKS):
    for name, track in zip(("a.wav", "b.wav"), tracks.T, strict=True):
        write(f"{folder}/{name}", track)


def share_of(turns, start, stop):
    return sum(max(min(end, stop) - max(begin, start), 0) for begin, end in turns) / (stop - start)


def test_labels_give_each_talker_s_turns_on_their_own_file_s_clock():
    write("take/the host.wav", TRACKS[:, 0])
    write("take/guest\tone.wav", np.pad(TRACKS[:, 1], (3 * RATE, 0)))
    assert debleed("take", "--labels", *QUICK).exit_code == 0
    rttm = [line.split() for line in Path("cleaned/take/labels.rttm").read_text().splitlines()]
    assert {(len(row), *row[:3]) for row in rttm} == {(10, "SPEAKER", "take", "1")}
    for speaker, first in (("the_host", 0), ("guest_one", 5)):
        turns = [(float(r[3]), float(r[3]) + float(r[4])) for r in rttm if r[7] == speaker]
        assert share_of(turns, first + 4, first + 6.2) > 0.7
        assert share_of(turns, first + 2.6, first + 3.9) == 0
    rows = [line.split("\t") for line in Path("cleaned/take/labels.txt").read_text().splitlines()]
    assert [float(start) for start, _, _ in rows] == [float(row[3]) for row in rttm]
    assert debleed("take", *QUICK).exit_code == 0
    assert not list(Path("cleaned/take").glob("labels.*"))


def test_the_labels_of_stems_are_the_same_in_python_and_keep_overlaps():
    sounds = voices(overlap=1)
    mixture = np.array([
        sum(heard(sound, 1, 0.0004 * (m == n), (m, n)) for n, sound in enumerate(sounds))
        for m in range(2)
    ]).T.astype(np.float32)  # fmt: skip
    write("mix.wav", mixture)
    assert separate("mix.wav", "--labels", "-o", "out").exit_code == 0
    turns = bsscli.separate(mixture, RATE, labels=True).labels
    lines = [f"{turn.start:.6f}\t{turn.end:.6f}\t{turn.speaker}" for turn in turns]
    assert Path("out/mix/labels.txt").read_text().splitlines() == lines
    assert {turn.speaker for turn in turns if turn.start < 6.5 < turn.end} == {
        "source_1",
        "source_2",
    }


def test_leftover_bleed_a_knock_and_hum_are_no_turns():
    time = np.arange(0, 20, FRAME_SECONDS)
    speech = np.where((time > 2) & (time < 4), -20 + 5 * np.sin(25 * time), -200)
    other = np.where((time > 6) & (time < 9), -20, -200)
    knock = np.where(time > 12, -10 - 120 * (time - 12), -200)
    own = np.max([speech, other - 18, knock, np.full(len(time), -55)], axis=0)
    assert find_activity(own, np.maximum(own, other)) == [pytest.approx((2, 4), abs=0.05)]


@pytest.mark.parametrize("workers", [[], ["--jobs", "2"]])
def test_each_take_is_cleaned_by_itself_and_a_bad_one_stops_nothing(workers):
    write_take("season/ep.1")
    write("season/two.wav", TRACKS)
    write("season/mono/a.wav", TRACKS[:, 0])
    Path("season/empty").mkdir()
    arguments = ["--each", *sorted(Path("season").iterdir()), "--skip-existing", *QUICK, *workers]
    first = debleed(*arguments)
    assert first.exit_code == 1 and "2 cleaned, 0 skipped, 2 failed" in first.output
    assert "no audio files" in first.output
    assert sorted(path.name for path in Path("cleaned").iterdir()) == ["ep.1", "two"]
    assert min(gains(soundfile.read("cleaned/two/two.wav")[0], TRACKS, OWN)) > 25
    assert "0 cleaned, 2 skipped, 2 failed" in debleed(*arguments).output


def test_folders_that_share_no_sound_get_a_hint_and_their_parent_stands_for_them():
    write_take("season/one")
    write_take("season/two", record(voices()[:, ::-1])[0])
    assert "use --each" in debleed("season/one", "season/two", "-o", "whole", *QUICK).output
    assert "use --each" not in debleed("season/one", "-o", "one", *QUICK).output
    assert "2 cleaned" in debleed("--each", "season", *QUICK).output


def test_a_part_has_the_first_file_s_times_and_its_own_timecode():
    write("a.wav", TRACKS[:, 0], start_time=3600)
    write("b.wav", np.pad(TRACKS[:, 1], (20 * RATE, 0)))
    assert debleed("a.wav", "b.wav", "--start", "0:03", "--duration", 8, *QUICK).exit_code == 0
    twins = np.column_stack([soundfile.read(f"cleaned/a/{name}.wav")[0] for name in "ab"])
    late = correlate(OWN[:, 1], twins[:, 1], "valid").argmax() - 3 * RATE
    assert abs(late) < 0.01 * RATE  # sound takes some of that from one microphone to the other
    part = np.arange(3 * RATE, 11 * RATE)[:, None] + [0, late], [0, 1]
    assert min(gains(twins, TRACKS[part], OWN[part])) > 15
    with open_audio("cleaned/a/a.wav") as twin:
        assert twin.metadata.start_time == 3603


def test_a_part_replaces_a_whole_result_only_by_force_and_never_stands_for_it():
    write("mix.wav", TRACKS)
    whole, part = ["mix.wav", "-o", "out", *QUICK], ["--start", "8"]
    separate(*whole)
    refused = separate(*whole, *part)
    assert refused.exit_code == 1 and "whole recording" in refused.output
    assert separate(*whole, *part, "--force").exit_code == 0
    stems = sum(soundfile.read(path)[0] for path in Path("out/mix").glob("source_*"))
    np.testing.assert_allclose(stems, TRACKS[8 * RATE :, 0], atol=1e-4)
    shutil.copy("out/mix/run.json", "part.json")
    separate(*whole, "--skip-existing")
    lengths = [
        json.loads(Path(name).read_text())["length"] for name in ("part.json", "out/mix/run.json")
    ]
    assert lengths == [4 * RATE, 12 * RATE]


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (["--start", "12"], 1, "lasts 12.0 s"),
        (["--start", "5", "--duration", "1:00"], 1, "lasts 12.0 s"),
        (["--start", "1:75"], 2, "such as 1:02:03"),
        (["--start", "nan"], 2, "such as 1:02:03"),
        (["--duration", "0"], 2, "more than 0"),
    ],
)
def test_a_range_that_cannot_be_is_refused(flags, code, message):
    write("mix.wav", TRACKS)
    for command in (separate, debleed):
        result = command("mix.wav", *flags, "-o", "out")
        assert result.exit_code == code and message in " ".join(result.output.split())
        assert not Path("out/mix").exists()
