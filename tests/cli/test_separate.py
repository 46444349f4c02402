"""`bsscli separate` on one input: its options, what it writes and what it prints."""

import json
import os
import pty
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly
from takes import (
    PROGRAM,
    QUICK,
    RATE,
    contents,
    finish,
    listing,
    read_run,
    read_stems,
    separate,
    short_scene,
    start,
    write_take,
)
from typer.testing import CliRunner

import bsscli
from bsscli.cli.app import app
from bsscli.jobs import separating
from bsscli.progress import COMPILING

SCENE = short_scene()


@pytest.fixture(autouse=True)
def mix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_take("mix.wav")


def write_references():
    for source, name in enumerate(["alice", "bob"]):
        write_take(f"refs/{name}.wav", SCENE.references[:, source])


def test_the_default_command_writes_mono_float_stems_and_a_record():
    result = CliRunner().invoke(app, ["separate", "mix.wav"])
    folder = "separated/silrma/mix"
    assert result.exit_code == 0
    assert result.stdout.startswith(f"mix.wav -> {folder} (2 stems in ")
    assert listing(folder) == ["run.json", "source_1.wav", "source_2.wav"]
    info = soundfile.info(f"{folder}/source_2.wav")
    assert (info.channels, info.subtype, info.samplerate) == (1, "FLOAT", RATE)
    np.testing.assert_allclose(read_stems(folder).sum(axis=1), SCENE.mixture[:, 0], atol=1e-4)


def test_an_odd_length_that_starts_abruptly_comes_back_without_delay_or_click():
    mixture = SCENE.mixture[np.abs(SCENE.mixture[:RATE, 0]).argmax() :][:15_013]
    separate(write_take("mix.wav", mixture))
    stems = read_stems("out/mix")
    np.testing.assert_allclose(stems.sum(axis=1), mixture[:, 0], atol=1e-4)
    assert np.abs(stems).max() < 1.5 * np.abs(mixture).max()


def test_the_same_samples_give_the_same_stem_files_whatever_the_container():
    samples = np.round(SCENE.mixture * 2**14) / 2**15
    kinds = {"a.WAV": "PCM_16", "b.flac": "PCM_24", "c.aiff": "PCM_32", "d.w64": "DOUBLE"}
    for name, subtype in kinds.items():
        write_take(f"takes/{name}", samples, subtype=subtype)
    assert separate("takes").exit_code == 0
    assert len({Path("out", name, "source_1.wav").read_bytes() for name in "abcd"}) == 1


@pytest.mark.parametrize(
    ("name", "subtype", "rate"),
    [
        ("a.mp3", None, RATE),
        ("a.ogg", None, RATE),
        ("a.wav", "ULAW", RATE),
        ("a.wav", "PCM_U8", RATE),
        ("a.wav", "PCM_24", 192_000),
    ],
)
def test_lossy_files_and_high_rates_are_separated(name, subtype, rate):
    write_take(name, resample_poly(SCENE.mixture, rate, RATE), subtype=subtype, rate=rate)
    assert separate(name, "--window", "64ms").exit_code == 0
    assert soundfile.info("out/a/source_1.wav").samplerate == rate
    microphone = soundfile.read(name)[0][:, 0]
    np.testing.assert_allclose(read_stems("out/a").sum(axis=1), microphone, atol=1e-3)


def test_a_file_cut_short_is_separated_and_the_notice_is_shown_and_kept(mix):
    mix.write_bytes(mix.read_bytes()[: -8 * RATE])
    result = separate(mix)
    assert "Notice: mix.wav: The file is cut short; the 2.00 s" in result.stderr
    assert "cut short" in read_run("out/mix")["notices"][0]
    assert len(read_stems("out/mix")) == 2 * RATE


def test_standard_input_gives_the_stems_that_the_file_gives(mix):
    result = finish(start("-", stdin=subprocess.PIPE), mix.read_bytes())
    separate(mix)
    assert (result.returncode, result.stderr) == (0, "")
    np.testing.assert_array_equal(read_stems("out/stdin"), read_stems("out/mix"))


def test_one_streams_result_is_not_lost_to_another(mix):
    def pipe(path):
        return CliRunner().invoke(app, ["separate", "-", *QUICK], input=path.read_bytes()).exit_code

    assert [pipe(mix), pipe(mix), pipe(write_take("other.wav", seed=1))] == [0, 0, 1]


def test_json_is_the_record_with_every_option_in_it():
    flags = "--algo ILRMA --param bases=3 --window 64ms --hop 128 --fft-size 1024 --update iss"
    result = separate("mix.wav", *flags.split(), "--seed", 7, "--json")
    record = json.loads(result.stdout)
    assert result.stdout.count("\n") == 1
    assert record == read_run("out/mix")
    expected = {"algo": "ilrma", "window": 512, "hop": 128, "fft_size": 1024, "update": "iss"}
    assert record["settings"].items() >= {**expected, "seed": 7, "iterations": 15}.items()
    assert record["settings"]["params"]["bases"] == 3
    assert record["requested"]["window"] == "64ms"


@pytest.mark.parametrize("flags", [[], ["--images"], ["--format", "flac"]])
def test_references_add_scores_that_name_the_final_files(flags):
    write_references()
    result = separate("mix.wav", "--ref", "refs/bob.wav", "--ref", "refs/alice.wav", *flags)
    record = read_run("out/mix")
    rows = record["scores"]["sources"]
    assert [row["reference"] for row in rows] == ["refs/bob.wav", "refs/alice.wav"]
    assert {row["estimate"] for row in rows} == {f"out/mix/{name}" for name in record["stems"]}
    assert min(row["sdr_improvement"] for row in rows) > 8
    assert f"{rows[0]['sdr']:.2f}" in result.stdout


@pytest.mark.parametrize(("ref_mic", "channel"), [([], 1), (["--ref-mic", "3"], 2)])
def test_images_of_chosen_channels_are_scored_at_the_reference_microphone(ref_mic, channel):
    scene = short_scene(2, 3)
    for source in range(2):
        # Any other channel of these references would score as noise.
        decoys = np.random.default_rng(source).normal(0, 0.05, scene.mixture.shape)
        decoys[:, channel] = scene.images[:, source, channel]
        write_take(f"refs/{source}.wav", decoys)
    write_take("mix.wav", scene.mixture)
    flags = ["mix.wav", "--channels", "2,3", *ref_mic, "--ref", "refs", "--json"]
    mono, images = (json.loads(separate(*flags, *more).stdout) for more in ([], ["--images"]))
    assert images["scores"] == mono["scores"]
    assert images["scores"]["mean"]["sdr"] > 8
    expected = bsscli.evaluate(
        read_stems("out/mix")[:, :, channel - 1],
        scene.images[:, :, channel],
        mixture=scene.mixture[:, channel],
    )
    assert images["scores"]["mean"] == pytest.approx(expected.mean, abs=0.01)
    assert listing("out/mix") == ["run.json", "source_1.wav", "source_2.wav"]


@pytest.mark.parametrize(
    ("line", "inputs"),
    [
        ("mix.wav --ref refs/alice.wav refs/bob.wav", ["mix.wav"]),
        ("--ref refs/alice.wav refs/bob.wav --seed 0 mix.wav", ["mix.wav"]),
        ("--ref both.wav mix.wav", ["mix.wav"]),
        ("--ref refs mix.wav", ["mix.wav"]),
        ("--ref refs mix.wav two.wav", ["mix.wav", "two.wav"]),
        ("mix.wav --ref refs two.wav", ["mix.wav", "two.wav"]),
        ("--ref refs/alice.wav --ref refs/bob.wav mix.wav", ["mix.wav"]),
        ("--ref refs/alice.wav --ref refs/bob.wav mix.wav two.wav", ["mix.wav", "two.wav"]),
    ],
)
def test_references_and_inputs_are_told_apart(line, inputs):
    write_references()
    write_take("both.wav", SCENE.references)
    write_take("two.wav")
    records = [json.loads(text) for text in separate(*line.split(), "--json").stdout.splitlines()]
    assert [record["input"] for record in records] == inputs
    assert {len(record["scores"]["sources"]) for record in records} == {2}


@pytest.mark.parametrize(
    "line", ["--ref a.wav b.wav mix.wav", "mix.wav --ref a.wav --ref b.wav c.wav"]
)
def test_paths_that_may_be_references_or_inputs_are_refused(line):
    result = separate(*line.split())
    assert result.exit_code == 2
    assert "unclear" in result.stderr
    assert not Path("out").exists()


def test_a_reference_without_the_reference_microphone_is_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(separating, "run", lambda *_: pytest.fail("work began"))
    scene = short_scene(2, 3)
    for source in range(2):
        write_take(f"refs/{source}.wav", scene.images[:, source, :2])
    result = separate(write_take("mix.wav", scene.mixture), "--ref-mic", 3, "--ref", "refs")
    assert "lies beyond" in result.stderr


def test_unfit_references_are_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(separating, "run", lambda *_: pytest.fail("work began"))
    result = separate("mix.wav", "--ref", write_take("ref.wav", SCENE.references, rate=16000))
    assert result.exit_code == 1
    assert "16000" in result.stderr
    assert not Path("out").exists()


def test_channels_and_the_reference_microphone_count_from_1():
    mixture = short_scene(2, 3).mixture
    separate(write_take("mix.wav", mixture), "--channels", "1,3", "--ref-mic", 3)
    np.testing.assert_allclose(read_stems("out/mix").sum(axis=1), mixture[:, 2], atol=1e-4)
    assert read_run("out/mix")["settings"].items() >= {"channels": [1, 3], "ref_mic": 3}.items()


def test_images_add_up_to_every_microphone():
    separate("mix.wav", "--images")
    np.testing.assert_allclose(read_stems("out/mix").sum(axis=1), SCENE.mixture, atol=1e-4)


def test_two_mono_files_are_told_of_both_ways_to_go_together():
    write_take("host.wav", SCENE.mixture[:, 0])
    write_take("guest.wav", SCENE.mixture[:, 1])
    result = separate("host.wav", "guest.wav")
    assert result.exit_code == 1
    advice = "use --stack, or bsscli debleed if everyone has their own microphone."
    assert result.stderr.count(advice) == 2


def test_a_stack_gives_the_stems_of_the_joined_file():
    write_take("left.wav", SCENE.mixture[:, 0])
    write_take("right.wav", np.pad(SCENE.mixture[:, 1], (0, 100)))
    result = separate("left.wav", "right.wav", "--stack")
    separate("mix.wav")
    np.testing.assert_array_equal(read_stems("out/left"), read_stems("out/mix"))
    assert all(words in result.stderr for words in ("24000", "24100", "trimmed"))
    assert len(read_run("out/left")["input_files"]) == 2


def test_a_stack_from_two_recorders_is_separated_on_the_first_ones_clock():
    write_take("left.wav", SCENE.mixture[:, 0])
    write_take(
        "right.wav", np.pad(resample_poly(SCENE.mixture[:, 1], 3, 2), (24000, 0)), rate=12000
    )
    result = separate("left.wav", "right.wav", "--stack")
    assert all(words in result.stderr for words in ("12000 Hz", "2.000 s before left.wav"))
    assert read_run("out/left")["clocks"][1]["offset"] == pytest.approx(-2, abs=0.001)
    assert read_stems("out/left").shape == SCENE.mixture.shape


@pytest.mark.parametrize(("length", "rate", "words"), [(None, 16000, "16000 Hz"), (99, RATE, "99")])
def test_files_that_are_not_one_recording_do_not_stack(length, rate, words):
    write_take("other.wav", SCENE.mixture[:length, 0], rate=rate)
    result = separate("mix.wav", "other.wav", "--stack")
    assert result.exit_code == 1
    assert words in result.stderr


@pytest.mark.parametrize("flags", ["--depth 16", "--depth 24", "--format flac"])
def test_loud_stems_stay_loud_as_float_and_share_one_reported_gain_as_integers(flags):
    separate(write_take("mix.wav", 30 * SCENE.mixture), "-o", "float")
    result = separate("mix.wav", *flags.split())
    loud, gain = read_stems("float/mix"), read_run("out/mix")["gain"]
    assert np.abs(loud).max() > 2
    assert read_run("float/mix")["gain"] == 1
    assert 0.98 < gain * np.abs(loud).max() < 1
    np.testing.assert_allclose(read_stems("out/mix"), gain * loud, atol=2**-15)
    assert f"{-20 * np.log10(gain):.2f} dB" in result.stderr


@pytest.mark.parametrize(("gain", "is_too_faint"), [(1, False), (1e-6, True)])
def test_integer_stems_that_fit_keep_their_level(gain, is_too_faint):
    result = separate(write_take("mix.wav", gain * SCENE.mixture), "--depth", 16)
    assert read_run("out/mix")["gain"] == 1
    assert ("--depth float" in result.stderr) == is_too_faint


@pytest.mark.parametrize(
    "flags",
    [
        *("--algo nmf", "--preset best", "--param bases", "--param nope=1", "--window 0"),
        *("--channels 0,1", "--channels a", "--channels 3-1", "--ref-mic 0", "--sources 0"),
        *("--format mp3", "--depth 12", "--format flac --depth float", "--hop 4096"),
        *("--jobs 0", "--jobs 2 --scheduler tcp://127.0.0.1:0", "- --jobs 2", "--no-such-flag"),
        "--stack mix.wav",
    ],
)
def test_wrong_usage_exits_with_2_and_writes_nothing(flags):
    result = separate("mix.wav", *flags.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert "Error" in result.stderr
    assert listing(".") == ["mix.wav"]


@pytest.mark.parametrize(
    "samples", [None, SCENE.mixture[:, 0], SCENE.mixture[:10], SCENE.mixture * np.nan]
)
def test_a_refusal_names_the_file_once_and_leaves_nothing(samples):
    if samples is not None:
        write_take("bad.wav", samples)
    result = separate("bad.wav", "-o", "out/deeper")
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr.startswith("Error: bad.wav: ")
    assert result.stderr.count("bad.wav") == 1
    assert len(result.stderr.splitlines()) <= 2
    assert not Path("out").exists()


@pytest.mark.parametrize("name", ["my také 録音", "[bold]x[red] :smile:", "<b>", "=1+1", "n" * 251])
def test_odd_names_work_and_show_as_they_are(name):
    result = separate(write_take(f"{name}.wav"))
    assert result.stdout.startswith(f"{name}.wav -> out/{name} (")
    assert read_run(f"out/{name}")["input"] == f"{name}.wav"


def test_an_ascii_terminal_gets_escapes_even_for_a_name_that_is_no_text():
    write_references()
    names = [str(write_take(name)) for name in ("é録\x1b.wav", os.fsdecode(b"\xe9.wav"))]
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    result = finish(start(*names, "nö.wav", "--ref", "refs", env=ascii_only))
    assert (result.stdout + result.stderr).isascii()
    assert r"\xe9\u9332\x1b.wav -> " in result.stdout
    assert r"Error: n\xf6.wav: no such file" in result.stderr
    assert len(contents("out")) == 6


@pytest.mark.parametrize("quiet", [False, True])
def test_off_a_terminal_only_compiling_is_announced_and_quiet_prints_nothing(monkeypatch, quiet):
    run = separating.run

    def compile_first(recording, options, on_progress):
        on_progress(COMPILING, 0, 1)
        return run(recording, options, on_progress)

    monkeypatch.setattr(separating, "run", compile_first)
    result = separate("mix.wav", *["--quiet"] * quiet)
    assert result.stderr == ("" if quiet else f"{COMPILING}.\n")
    assert (result.stdout == "") == quiet


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_under_stdout_is_one_line_of_error():
    with Path("/dev/full").open("w") as full:
        command = [*PROGRAM, "separate", "mix.wav", *QUICK, "--json", "--quiet"]
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, result.stderr) == (1, "Error: [Errno 28] No space left on device\n")


def test_a_terminal_shows_the_stage_and_the_batch_while_stdout_stays_clean():
    terminal, far_end = pty.openpty()
    inputs = ["mix.wav", write_take("[red]two.wav")]
    process = subprocess.Popen(
        [*PROGRAM, "separate", *inputs, *QUICK, "--json"],
        stdout=subprocess.PIPE,
        stderr=far_end,
        env={**os.environ, "TERM": "xterm", "COLUMNS": "80"},
    )
    os.close(far_end)
    screen = b""
    with suppress(OSError), os.fdopen(terminal, "rb", buffering=0) as file:
        while data := file.read(4096):
            screen += data
    lines = process.communicate()[0].splitlines()
    assert [json.loads(line)["input"] for line in lines] == list(map(str, inputs))
    assert all(words in screen for words in (b"Batch", b"1/2", b"[red]two.wav", b"auxiva", b"/15"))
