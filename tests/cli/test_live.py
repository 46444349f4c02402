"""`bsscli live` between real programs, and on a real sound server."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile
from tables import RATE, record, voices
from takes import PROGRAM, wait_until
from typer.testing import CliRunner

import bsscli
from bsscli.cli.app import app

TAKE = np.array(record(voices(seconds=4)))
TRACKS, OWN = np.round(TAKE / abs(TAKE).max() * 2**14) / 2**15
ALONE = slice(RATE // 2, 3 * RATE // 2)  # only the first talks
PCM = (TRACKS * 2**15).astype("<i2").tobytes()
RAW = f"--raw s16le --rate {RATE} --channels 2"
LIVE = f"{sys.executable} -m bsscli live"


def needs(*programs):
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {programs}")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("take.wav", TRACKS, RATE, "PCM_16")


@pytest.fixture(scope="module")
def expected():
    stream = bsscli.Stream(2, RATE)
    cleaned = stream.process(np.pad(TRACKS, ((0, stream.latency), (0, 0))))[stream.latency :]
    assert abs(cleaned - TRACKS).max() > 0.01
    return cleaned


def live(line):
    return CliRunner().invoke(app, ["live", *line.split()], catch_exceptions=False)


def start(line, **more):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*PROGRAM, "live", *line.split()], **pipes | more)


def length(path="out.wav"):
    with suppress(soundfile.SoundFileError):
        return soundfile.info(path).frames
    return 0


def test_a_file_keeps_its_timing_and_depth(expected):
    done = live("take.wav -o out.wav")
    assert "Track 2: kept" in done.stderr
    assert soundfile.info("out.wav").subtype == "PCM_16"
    assert np.allclose(soundfile.read("out.wav")[0], expected, atol=2**-15)


def test_chosen_channels_are_remembered():
    soundfile.write("wide.wav", TRACKS[:, [1, 1, 0]], RATE)
    for name in ("first", "second"):
        assert live(f"wide.wav --channels 3,1 --remember studio -o {name}.wav -q").stderr == ""
    first, second = (soundfile.read(f"{name}.wav")[0][:RATE] for name in ("first", "second"))
    assert (second - OWN[:RATE]).std() < (first - OWN[:RATE]).std() / 4


@pytest.mark.parametrize(
    "line",
    [
        pytest.param(
            f"ffmpeg -v error -i take.wav -c:a pcm_s24le -f wav - | {LIVE} - "
            "| sox -t wav - out.wav",
            marks=needs("ffmpeg", "sox"),
        ),
        pytest.param(
            f"sox take.wav -t raw - | sox -t s16 -r {RATE} -c 2 - -t wav - | {LIVE} - "
            "--depth float | ffmpeg -v error -i - out.wav",
            marks=needs("ffmpeg", "sox"),
        ),
        pytest.param(
            f"sox take.wav -t raw - | {LIVE} - {RAW} "
            f"| ffmpeg -v error -f s16le -ar {RATE} -ac 2 -i - out.wav",
            marks=needs("ffmpeg", "sox"),
        ),
    ],
    ids=["ffmpeg to sox", "sox to ffmpeg", "raw"],
)
def test_pipes(line, expected):
    line = line.replace(f"{LIVE} -", f"{LIVE} - --in-step")
    subprocess.run(["bash", "-o", "pipefail", "-c", line], check=True, timeout=120)
    assert np.allclose(soundfile.read("out.wav")[0], expected, atol=2**-14)


def test_output_comes_while_the_input_is_open_and_a_closed_pipe_ends_it_quietly():
    with start(f"- {RAW} -q --remember studio", bufsize=0) as process:
        process.stdin.write(PCM[: 4 * 400])
        assert process.stdout.read(4) == PCM[:4]
        process.stdout.close()
        process.stdin.write(PCM[: 4 * 400])
        assert (process.wait(60), process.stderr.read()) == (0, b"")
    assert Path("studio").exists()


@pytest.mark.skipif(os.name != "posix", reason="signals")
@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_stopped_run_leaves_a_file_that_plays(name, code, expected):
    with start(f"- {RAW} --in-step -o out.wav") as process:
        process.stdin.write(PCM)
        process.stdin.flush()
        wait_until(lambda: length() == len(TRACKS) - 160)
        process.send_signal(getattr(signal, name))
        assert process.wait(60) == code
        assert b"Traceback" not in process.stderr.read()
    assert np.allclose(soundfile.read("out.wav")[0], expected[:-160], atol=2**-15)


@pytest.mark.skipif(os.name != "posix", reason="a pseudo-terminal")
def test_a_terminal_shows_meters():
    ours, theirs = os.openpty()
    with start(f"- {RAW} -o out.wav", stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        process.stdin.write(PCM[:40000])
        process.stdin.flush()
        shown = b""
        while "█".encode() not in shown and b"#" not in shown:
            shown += os.read(ours, 4096)
        process.stdin.close()
        with suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert all(words in shown for words in (b"Removed", b"Track 2", b"Delay 20 ms"))


def test_what_went_wrong_is_said():
    broken = np.random.default_rng(0).standard_normal((RATE, 2))
    broken[5] = np.nan
    soundfile.write("broken.wav", broken, RATE, "FLOAT")
    said = live("broken.wav -o out.wav --depth 16").stderr
    assert all(words in said for words in ("2 samples were not", "clipped", "passed through"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("-o out.wav", "Name one input"),
        ("take.wav -o out.mp3", "writes WAV"),
        ("take.wav -o take.wav --force", "also read"),
        ("take.wav -o old.wav", "--force"),
        ("take.wav -o out.wav --channels 3", "the input has 2"),
        ("take.wav -o out.wav --channels 1", "2 to 16 channels"),
        ("take.wav -o out.wav --channels 1,1", "each once"),
        ("take.wav -o out.wav --latency 20", "--latency"),
        ("take.wav -o out.wav --rate 8000", "tells its own"),
        ("take.wav -o out.wav --remember old.wav", "not written by live mode"),
        ("take.wav -o out.wav --remember none/studio", "cannot be written"),
        ("- -o out.wav --raw s16le", "needs --rate"),
        ("- -o out.wav --raw s16be", "one of u8"),
    ],
)
def test_refusals_come_before_anything_is_written(line, words):
    Path("old.wav").write_text("old")
    done = live(line)
    assert done.exit_code in (1, 2)
    assert words in done.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["old.wav", "take.wav"]
    assert Path("old.wav").read_text() == "old"


@pytest.fixture
def server(monkeypatch):
    """PulseAudio on a socket of its own. It records from `room`, and plays to `cable`."""
    with tempfile.TemporaryDirectory() as home:  # a socket's path must be short
        for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"):
            monkeypatch.setenv(name, home)
        monkeypatch.setenv("PULSE_SERVER", f"unix:{home}/socket")
        monkeypatch.setenv("PULSE_SOURCE", "room.monitor")
        monkeypatch.setenv("PULSE_SINK", "cable")
        modules = [
            *(f"module-null-sink sink_name={n} rate={RATE} norewinds=1" for n in ("room", "cable")),
            f"module-native-protocol-unix auth-anonymous=1 socket={home}/socket",
        ]
        words = ["pulseaudio", "-n", "--exit-idle-time=-1", *(f"--load={m}" for m in modules)]
        with subprocess.Popen(words, stderr=subprocess.DEVNULL) as process:
            try:
                wait_until(Path(home, "socket").exists)
                yield process
            finally:
                process.kill()


@needs("pulseaudio", "paplay", "parec")
def test_a_sound_server_from_listing_to_unplugging(server):
    listed = start("--list-devices").communicate(timeout=60)
    if b"PortAudio" in listed[1]:
        pytest.skip("needs PortAudio")
    assert b"pulse" in listed[0]
    assert b"--list-devices" in start("--device nothing -o no.wav").communicate(timeout=60)[1]
    live("take.wav -o first.wav --remember studio")
    line = f"--device pulse --to pulse --rate {RATE} --remember studio -o out.wav"
    recording = ["parec", "-d", "cable.monitor", f"--rate={RATE}", "--raw", "--latency-msec=50"]
    with start(line) as process, Path("cable.pcm").open("wb") as cable:
        try:
            wait_until(length)
            with subprocess.Popen(recording, stdout=cable):
                try:
                    subprocess.run(["paplay", "-d", "room", "take.wav"], check=True, timeout=60)
                    time.sleep(0.5)
                finally:
                    server.kill()
            assert process.wait(60) == 1
        finally:
            process.kill()
        said = process.stderr.read().decode()
    assert "unplugged" in said
    assert "Dropouts" in said
    played = np.fromfile("cable.pcm", "<i2").reshape(-1, 2) / 2**15
    for sound in (played, soundfile.read("out.wav")[0]):
        first = np.flatnonzero(abs(sound[:, 0]) > 0.02)[0]
        host, guest = sound[first:][ALONE].std(axis=0)
        assert guest / host < np.divide(*TRACKS[ALONE, ::-1].std(axis=0)) / 3
