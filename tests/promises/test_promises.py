"""What was written against a release keeps working, and what it stored still opens.

Each `release_*` folder was made with that release. Never edit one: add another beside it.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from promises.interface import describe_interface
from takes import contents, listing, read_run
from typer.testing import CliRunner

from bsscli.cli.app import app

RELEASES = sorted(Path(__file__).parent.glob("release_*"))


@pytest.fixture(params=RELEASES, ids=lambda release: release.name, autouse=True)
def in_a_copy_of_each_release(request, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "copy"))


def separate_as_stored(*more):
    line = ["separate", "mix.wav", "-o", "out", "--depth", "16", *more]
    result = CliRunner().invoke(app, line, catch_exceptions=False)
    assert result.exit_code == 0
    return result


def shape_of(value, path=""):
    """The place and type of every value in some JSON."""
    if isinstance(value, dict):
        return {part for key in value for part in shape_of(value[key], f"{path}.{key}")}
    if isinstance(value, list):
        return {part for item in value for part in shape_of(item, f"{path}[]")}
    return {(path, type(value))}


def test_every_flag_and_python_name_is_still_there_with_its_default():
    promised = json.loads(Path("interface.json").read_text())
    assert set(promised) - set(describe_interface()) == set()


def test_its_script_still_runs():
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert done.stdout == "done\n", done.stderr


def test_its_result_is_skipped_without_a_notice_and_printed_whole():
    before = contents("out")
    result = separate_as_stored("--skip-existing", "--json")
    assert json.loads(result.stdout).items() >= read_run("out/mix").items()
    assert (result.stderr, contents("out")) == ("", before)


def test_its_result_is_replaced_by_one_with_all_of_its_fields():
    stored = read_run("out/mix")
    separate_as_stored("--format", "flac")
    assert listing("out/mix") == ["run.json", "source_1.flac", "source_2.flac"]
    assert shape_of(stored) - shape_of(read_run("out/mix")) == set()
