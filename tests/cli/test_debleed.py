"""`bsscli debleed`, from a take's files to their twins."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from podcast import NAMES, RATE, SAMPLE, debleed, gain_in_db, read, write_podcast
from scipy.signal import resample_poly
from takes import contents, listing, read_run, separate, write_take

from bsscli.audio.encoding import Encoding
from bsscli.audio.metadata import Metadata
from bsscli.audio.reading import open_audio
from bsscli.audio.writing import AudioWriter
from bsscli.progress import COMPILING

HOST, GUEST = (read(SAMPLE / name) for name in NAMES)


@pytest.fixture(autouse=True)
def podcast(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_podcast()


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr("bsscli.jobs.debleeding.run", lambda *_, **__: pytest.fail("work"))


def write_stamped(name, samples, start_time, depth="24", rate=RATE):
    size = {"sample_rate": rate, "channels": 1, "length": len(samples)}
    metadata = Metadata(start_time=start_time, tags=(("TITLE", name),))
    with AudioWriter(Path(name), Encoding("wav", depth), **size, metadata=metadata) as writer:
        writer.write(samples)


def test_the_sample_comes_back_cleaned_and_the_summary_says_by_how_much():
    result = debleed(*NAMES)
    assert (result.exit_code, result.stderr.replace(f"{COMPILING}.\n", "")) == (0, "")
    assert listing("cleaned/host") == ["guest.wav", "host.wav", "run.json"]
    assert min(gain_in_db(f"cleaned/host/{name}") for name in NAMES) > 12
    record = read_run("cleaned/host")
    assert (record["command"], record["stems"]) == ("debleed", list(NAMES))
    first, *lines = result.stdout.splitlines()
    assert first.startswith("host.wav (and 1 more) -> cleaned/host (2 files in ")
    assert [line.split() for line in lines] == [
        [name, f"{track['bleed_lost']:.1f}", "dB", "less", "bleed"]
        for name, track in zip(NAMES, record["tracks"], strict=True)
    ]


def test_a_twin_has_its_inputs_name_format_and_metadata_and_a_lossy_one_becomes_wav():
    write_stamped("<b>höst.WAV", HOST, 3600.5)
    soundfile.write("guest.ogg", GUEST, RATE)
    assert debleed("<b>höst.WAV", "guest.ogg", "-q").stdout == ""
    with open_audio("cleaned/<b>höst/<b>höst.WAV") as twin:
        assert (twin.encoding, twin.length) == (Encoding("wav", "24"), len(HOST))
        assert twin.metadata.start_time == 3600.5
        assert twin.metadata.tags == (("TITLE", "<b>höst.WAV"),)
    assert soundfile.info("cleaned/<b>höst/guest.wav").subtype == "FLOAT"


def test_a_polyphonic_file_in_a_folder_with_the_options_applied_and_recorded():
    music = 0.1 * np.sin(np.arange(len(HOST)) / 5)
    write_take("take/all.wav", np.stack([HOST, music, GUEST], axis=1), rate=RATE, subtype="PCM_16")
    flags = "--channels 1,3 --format flac --depth 24 --algo auxiva --strength 0.5 -o out --json"
    record = json.loads(debleed("take", *flags.split()).stdout)
    assert record == read_run("out/take")
    assert [track["state"] for track in record["tracks"]] == ["cleaned", "not chosen", "cleaned"]
    asked = {"channels": [1, 3], "format": "flac", "algo": "auxiva", "strength": 0.5}
    assert record["requested"].items() >= asked.items()
    assert soundfile.info("out/take/all.flac").subtype == "PCM_24"
    np.testing.assert_array_equal(read("out/take/all.flac")[:, 1], read("take/all.wav")[:, 1])


@pytest.mark.parametrize("sync", [False, True])
def test_a_second_recorder_keeps_its_clock_unless_synced(sync):
    late = resample_poly(GUEST, 3, 2)[36_000:]  # at 24 kHz, from 1.5 s on
    write_stamped("host.wav", HOST, 100.0)
    write_stamped("guest.wav", late, 101.0, rate=24_000)
    result = debleed(*NAMES, *["--sync"] * sync)
    assert "guest.wav  starts 1.5" in result.stdout.replace("1.49", "1.50")
    assert " ppm" in result.stdout
    with open_audio("cleaned/host/guest.wav") as twin:
        facts = (twin.sample_rate, twin.length, twin.metadata.start_time)
    assert facts == ((RATE, len(HOST), 100.0) if sync else (24_000, len(late), 101.0))
    assert gain_in_db("cleaned/host/host.wav", start=2 * RATE) > 10


def test_inputs_of_one_name_keep_their_folders_and_leave_nothing_stale():
    inputs = [
        write_take(f"{f}/t.wav", x, rate=RATE) for f, x in zip("ab", (HOST, GUEST), strict=True)
    ]
    assert debleed(*inputs).exit_code == 0
    assert sorted(contents("cleaned/t")) == ["a/t.wav", "b/t.wav", "run.json"]
    assert gain_in_db("cleaned/t/b/t.wav", "guest.wav") > 12
    shutil.copy("host.wav", "t.wav")
    assert "another input" in debleed("t.wav", "guest.wav").stderr
    assert debleed("t.wav", "guest.wav", "--force").exit_code == 0
    assert listing("cleaned/t") == ["guest.wav", "run.json", "t.wav"]


@pytest.mark.parametrize("line", ["take -o .", "take/host.wav take/guest.wav -o linked"])
def test_an_input_is_never_overwritten_even_by_force(line, no_work):
    write_podcast("take")
    Path("linked").mkdir()
    Path("linked/host").symlink_to("../take")
    before = contents("take")
    result = debleed(*line.split(), "--force")
    assert (result.exit_code, "is an input" in result.stderr) == (1, True)
    assert contents("take") == before


def test_a_twin_does_not_go_through_a_link_to_a_folder(no_work):
    write_podcast("a")
    Path("cleaned/host").mkdir(parents=True)
    Path("cleaned/host/a").symlink_to("../..", target_is_directory=True)
    write_podcast("b")
    assert "is a file or a link" in debleed("a/host.wav", "b/host.wav", "--force").stderr


def test_stems_of_the_same_input_are_not_replaced_unasked(no_work):
    separate(write_take("mix.wav"))
    result = debleed("mix.wav", "-o", "out")
    assert "holds a result of bsscli separate" in result.stderr


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("host.wav", 1, "Name all files of the take"),
        ("host.wav ./host.wav", 2, "twice"),
        ("host.wav missing.wav", 1, "missing.wav"),
        ("host.wav notes.wav", 1, "notes.wav"),
        ("host.wav nan.wav", 1, "nan.wav"),
        ("empty", 1, "no audio files"),
        ("host.wav guest.wav --strength 99", 2, "--strength"),
        ("host.wav guest.wav --strength nan", 2, "--strength"),
        ("host.wav guest.wav --channels 1,3", 1, "3"),
        ("host.wav guest.wav --algo magic", 2, "one of"),
        ("host.wav guest.wav --format mp3", 2, "wav or flac"),
        ("host.wav guest.flac --depth float", 2, "guest.flac: FLAC cannot hold float"),
        ("host.wav guest.wav -o notes.wav", 1, "-o"),
    ],
)
def test_refusals_name_the_cause_and_leave_nothing_behind(line, code, words):
    Path("empty").mkdir()
    Path("notes.wav").write_text("not audio")
    write_take("nan.wav", np.where(np.arange(len(GUEST)) == 999, np.nan, GUEST), rate=RATE)
    soundfile.write("guest.flac", GUEST, RATE)
    before = listing(".")
    result = debleed(*line.split())
    assert (result.exit_code, result.stdout) == (code, "")
    assert words in result.stderr
    assert len(result.stderr.splitlines()) <= 2
    assert listing(".") == before
