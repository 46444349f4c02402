"""A result folder is whole or absent, and nothing of the user's is lost, however a run ends."""

import itertools
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from takes import (
    ENDLESS,
    contents,
    finish,
    listing,
    read_run,
    separate,
    short_scene,
    start,
    wait_until,
    workspaces,
    write_take,
)

from bsscli.staging.workspace import clear_leftovers, workspace_for

RESULT = ["run.json", "source_1.wav", "source_2.wav"]

# Publishes the result in `fresh` as out/mix, and dies just before its Nth change to the disk.
PUBLISH_AND_DIE = """
import itertools, os, pathlib, shutil, sys
from bsscli.staging.workspace import workspace_for
from bsscli.jobs.record import read_record

steps = itertools.count()
def die(event, arguments):
    if event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir"):
        if next(steps) == int(sys.argv[1]):
            os.kill(os.getpid(), 9)

folder, fresh = pathlib.Path("out/mix").absolute(), pathlib.Path("fresh/mix")
earlier = read_record(folder).files
with workspace_for(folder) as workspace:
    shutil.copytree(fresh, workspace.new, dirs_exist_ok=True)
    sys.addaudithook(die)
    workspace.publish(read_record(fresh).files, replacing=earlier)
"""


@pytest.fixture
def earlier():
    """The contents of `out` once it has a result, with a file of the user's own beside it."""
    assert separate(write_take("mix.wav")).exit_code == 0
    Path("out/mix/notes.txt").write_text("mine")
    return contents("out")


def test_kill_9_at_every_step_of_replacing_leaves_the_old_result_or_the_new(earlier):
    shutil.copytree("out", "pristine")
    separate("mix.wav", "-o", "fresh", "--format", "flac")
    new = {**contents("fresh"), "mix/notes.txt": b"mine"}
    results = []
    for step in itertools.count():
        shutil.rmtree("out")
        shutil.copytree("pristine", "out")
        code = subprocess.run([sys.executable, "-c", PUBLISH_AND_DIE, str(step)]).returncode
        visible = {name: data for name, data in contents("out").items() if name[0] != "."}
        assert visible in (earlier, new, {})
        clear_leftovers(Path("out"))
        assert listing("out") == ["mix"]
        results.append([earlier, new].index(contents("out")))
        if code != -signal.SIGKILL:
            break
    assert code == 0
    assert results == sorted(results)
    assert set(results) == {0, 1}


def test_after_kill_9_the_earlier_result_stands_and_the_next_run_clears_up(earlier):
    process = start("mix.wav", method=ENDLESS)
    wait_until(workspaces)
    process.kill()
    finish(process)
    assert len(listing("out")) > 1
    assert separate(write_take("other.wav")).exit_code == 0
    assert listing("out") == ["mix", "other"]
    assert earlier.items() <= contents("out").items()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_no_trace(earlier, number):
    process = start("mix.wav", method=ENDLESS)
    wait_until(workspaces)
    process.send_signal(number)
    result = finish(process)
    assert result.returncode == 128 + number
    assert "Traceback" not in result.stderr
    assert (listing("out"), contents("out")) == (["mix"], earlier)


def test_a_failing_write_is_explained_and_leaves_no_trace(earlier):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    result = finish(start("mix.wav", preexec_fn=limit_file_size))
    assert result.returncode == 1
    assert result.stderr.startswith("Error: mix.wav: out/mix: cannot be written: File too large.")
    assert (listing("out"), contents("out")) == (["mix"], earlier)


def test_clearing_up_spares_a_run_that_is_still_going():
    with workspace_for(Path("out/live").absolute()) as workspace:
        (workspace.new / "source_1.wav").write_text("half")
        assert separate(write_take("mix.wav")).exit_code == 0
        assert (workspace.new / "source_1.wav").read_text() == "half"
    assert listing("out") == ["mix"]


def test_loops_that_share_an_output_folder_do_each_input_once():
    names = [str(write_take(f"take{number}.wav")) for number in range(6)]
    loops = [start(*order, "--skip-existing") for order in (names, names, names[::-1])]
    results = [finish(loop) for loop in loops]
    assert [result.returncode for result in results] == [0, 0, 0]
    assert sum(result.stdout.count("2 stems") for result in results) == len(names)
    assert [listing(folder) for folder in Path("out").iterdir()] == [RESULT] * len(names)


def test_a_new_result_leaves_no_stale_stem_and_keeps_what_is_the_users():
    separate(write_take("mix.wav", short_scene(3).mixture), "--format", "flac")
    write_take("out/mix/edits/source_1.wav")
    write_take("out/mix/source_9.wav")
    Path("out/mix").chmod(0o750)
    assert separate("mix.wav", "--sources", 2).exit_code == 0
    assert listing("out/mix") == ["edits", *RESULT, "source_9.wav"]
    assert listing("out/mix/edits") == ["source_1.wav"]
    assert Path("out/mix").stat().st_mode & 0o777 == 0o750


def test_a_result_folder_may_be_a_link_or_hold_its_own_input():
    write_take("elsewhere/mix.wav")
    Path("out").mkdir()
    Path("out/mix").symlink_to("../elsewhere")
    assert [separate("out/mix/mix.wav").exit_code for _ in range(2)] == [0, 0]
    assert Path("out/mix").is_symlink()
    assert listing("elsewhere") == ["mix.wav", *RESULT]


def test_another_inputs_result_is_replaced_only_by_force(earlier):
    other = write_take("b/mix.wav")
    for flags in ([], ["--skip-existing"]):
        result = separate(other, *flags)
        assert result.exit_code == 1
        assert "another input" in result.stderr
        assert "--force" in result.stderr
    assert contents("out") == earlier
    assert separate(other, "--force").exit_code == 0
    assert read_run("out/mix")["input"] == "b/mix.wav"


@pytest.mark.parametrize("name", ["source_2.wav", "run.json"])
def test_a_file_that_we_did_not_write_is_replaced_only_by_force(name):
    Path("out/mix").mkdir(parents=True)
    Path("out/mix", name).write_text("mine")
    assert name in separate(write_take("mix.wav")).stderr
    assert contents("out/mix") == {name: b"mine"}
    assert separate("mix.wav", "--force").exit_code == 0
    assert listing("out/mix") == RESULT


@pytest.mark.parametrize(
    "arguments",
    [
        ["out/source_1/source_1.wav"],
        ["link/source_1.wav"],
        ["source_1.wav", "--ref", "out/source_1"],
    ],
)
def test_an_input_is_never_overwritten_even_by_force(arguments):
    precious = write_take("out/source_1/source_1.wav")
    write_take("source_1.wav")
    Path("link").mkdir()
    Path("link/source_1.wav").symlink_to(precious.absolute())
    before = contents("out")
    result = separate(*arguments, "--force")
    assert result.exit_code == 1
    assert "is an input" in result.stderr
    assert contents("out") == before


@pytest.mark.parametrize("output", ["file", "file/below", "taken", "locked"])
def test_an_unwritable_place_is_found_before_the_work(output, monkeypatch):
    if output == "locked" and os.geteuid() == 0:
        pytest.skip("root may write anywhere")
    monkeypatch.setattr("bsscli.jobs.separating.run", lambda *_: pytest.fail("work began"))
    Path("file").touch()
    Path("locked").mkdir(0o500)
    Path("taken").mkdir()
    Path("taken/mix").touch()
    result = separate(write_take("mix.wav"), "-o", output)
    assert result.exit_code == 1
    assert f"{output}/mix" in result.stderr
    assert "-o" in result.stderr
