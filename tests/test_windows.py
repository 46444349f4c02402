"""What Windows does differently, with stand-ins for it."""

import errno
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from takes import contents, listing, read_stems, separate, write_take

from bsscli import OutputError, startup, text
from bsscli.audio.refusals import conversion_advice
from bsscli.cli.app import main
from bsscli.staging import workspace


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def hold_open(monkeypatch):
    """Neither the file nor a folder above it can then be moved, for so many attempts."""
    monkeypatch.setattr(workspace, "_POLL_SECONDS", 0)

    def hold(name, attempts=1000):
        held, refusals = Path(name).resolve(), iter(range(attempts))

        def refusing(move):
            def attempt(source, target):
                if held.is_relative_to(source.resolve()) and next(refusals, None) is not None:
                    raise PermissionError(errno.EACCES, "Access is denied")
                return move(source, target)

            return attempt

        for method in ("rename", "replace"):
            monkeypatch.setattr(Path, method, refusing(getattr(Path, method)))

    return hold


@pytest.mark.parametrize("name", ["source_1.wav", "notes.txt"])
def test_with_a_file_open_the_new_result_is_kept_beside_the_old_and_named(name, hold_open):
    separate(write_take("mix.wav"))
    Path("out/mix/notes.txt").write_text("mine")
    earlier = contents("out/mix")
    hold_open(f"out/mix/{name}")
    for kept in ("out/mix.new", "out/mix.new1"):
        result = separate("mix.wav")
        cause, place = result.stderr.splitlines()
        assert (result.exit_code, "open in another program" in cause) == (1, True)
        assert place.endswith(kept)
        np.testing.assert_array_equal(read_stems(kept), read_stems("out/mix"))
    assert (listing("out"), contents("out/mix")) == (["mix", "mix.new", "mix.new1"], earlier)


def test_a_file_that_is_open_only_for_a_moment_is_waited_for(hold_open):
    separate(write_take("mix.wav"))
    hold_open("out/mix/source_1.wav", attempts=3)
    assert separate("mix.wav", "--format", "flac").exit_code == 0
    assert sorted(contents("out")) == ["mix/run.json", "mix/source_1.flac", "mix/source_2.flac"]


@pytest.mark.parametrize("name", ["first", "last"])
def test_a_folder_that_is_changed_in_place_stays_whole_with_a_file_open(name, hold_open, tmp_path):
    def publish(content):
        with workspace.workspace_for(tmp_path / "scene", in_place=True) as staged:
            for file in ("first", "last"):
                (staged.new / file).write_bytes(content)
            staged.publish(["first", "last"], replacing=["first", "last"])

    publish(b"old")
    hold_open(f"scene/{name}")
    with pytest.raises(OutputError, match=r"kept in .*scene\.new$"):
        publish(b"new")
    assert contents("scene") == {
        **{"first": b"old", "last": b"old"},
        **{"scene.new/first": b"new", "scene.new/last": b"new"},
    }


@pytest.mark.parametrize(
    ("word", "names"),
    [
        ("take[1].wav", ["take[1].wav"]),
        ("take[2].wav", ["take[2].wav"]),  # missing, or an output
        ("day [1]/*.wav", ["day [1]/a.wav", "day [1]/b.wav"]),
        ("take?.wav", ["take1.wav", "take2.wav"]),
        ("**/b.wav", ["day [1]/b.wav"]),
        ("$HOME.wav", ["$HOME.wav"]),
        ("~/take1.wav", ["./take1.wav"]),
        ("*.mp3", ["*.mp3"]),
    ],
)
def test_only_stars_and_question_marks_make_a_pattern(word, names, monkeypatch):
    Path("day [1]").mkdir()
    for name in ("take[1]", "take1", "take2", "day [1]/b", "day [1]/a", "$HOME"):
        Path(f"{name}.wav").touch()
    monkeypatch.setenv("HOME", ".")
    for platform, expected in (("win32", names), ("linux", [word])):
        monkeypatch.setattr(startup, "sys", SimpleNamespace(platform=platform, argv=["_", word]))
        assert startup.command_line() == expected


def test_the_program_takes_its_arguments_from_there(monkeypatch, capsys):
    Path("take[1].wav").touch()
    windows = SimpleNamespace(platform="win32", argv=["bsscli", "separate", "take[1]*"])
    monkeypatch.setattr(startup, "sys", windows)
    monkeypatch.setattr("bsscli.cli.app.tune_process", lambda: None)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(SystemExit):
        main()
    assert "take[1].wav: it is empty" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("word", "for_windows"),
    [
        (r"C:\takes\mix-1.wav", r"C:\takes\mix-1.wav"),
        ("my take.raw", '"my take.raw"'),
        ("Q&A.raw", '"Q&A.raw"'),
        ("it's.raw", '"it\'s.raw"'),
        ("a,b;c.raw", '"a,b;c.raw"'),
        ("my takes\\", r'"my takes\\"'),
    ],
)
def test_a_name_is_quoted_for_the_shell(word, for_windows, monkeypatch):
    assert shlex.split(text.quoted(word)) == [word]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        assert text.quoted(word) == for_windows


def test_a_suggested_command_has_the_quotes_that_cmd_takes(monkeypatch):
    monkeypatch.setattr(text, "sys", SimpleNamespace(platform="win32"))
    assert '-i "my take.xyz" ' in conversion_advice("my take.xyz")
