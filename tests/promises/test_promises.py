"""What was written against a release keeps working, and what it stored still opens.

Each `release_*` folder was made with that release, and its paths say that it lay in `MADE_IN`.
Never edit one: add another beside it. These tests use nothing but the public interface.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile

HERE = Path(__file__).parent
MADE_IN = "/home/user/project"
RELEASES = sorted(path.name for path in HERE.glob("release_*"))

SEPARATE = "separate mix.wav -o out --depth 16"
DEBLEED = "debleed take -o out"
COMPARE = "compare corpus --algo ilrma --algo auxiva:contrast=gauss -o out"


def since(number):
    return pytest.mark.parametrize("release", RELEASES[number - 1 :])


@pytest.fixture(autouse=True)
def in_a_copy(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / release, tmp_path / "copy"))


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def bsscli(line):
    return python("-m", "bsscli", *line.split())


def read(name):
    return json.loads(Path(name).read_text())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def listing(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def values_of(value, path=()):
    """Every value in some JSON, with its place."""
    if not isinstance(value, dict | list):
        return {(path, value)}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {part for key, item in items for part in values_of(item, (*path, key))}


def shape_of(value):
    """The place and type of every value, whatever the lengths of the lists."""
    return {
        (".".join("[]" if isinstance(key, int) else key for key in path), type(each))
        for path, each in values_of(value)
    }


@since(1)
def test_every_flag_and_python_name_is_still_there_with_its_default():
    today = json.loads(python(HERE / "interface.py").stdout)
    assert set(read("interface.json")) - set(today) == set()


@since(1)
def test_its_script_still_runs():
    assert python("script.py").stdout == "done\n"


@since(1)
def test_its_stems_are_skipped_without_a_notice_and_their_record_is_printed_whole():
    before = contents("out")
    done = bsscli(f"{SEPARATE} --skip-existing --json")
    assert json.loads(done.stdout).items() >= read("out/mix/run.json").items()
    assert (done.stderr, contents("out")) == ("", before)


@since(1)
def test_its_stems_are_replaced_by_a_result_with_all_of_their_fields():
    stored = read("out/mix/run.json")
    bsscli(f"{SEPARATE} --format flac")
    assert listing("out/mix") == ["run.json", "source_1.flac", "source_2.flac"]
    assert shape_of(stored) - shape_of(read("out/mix/run.json")) == set()


@since(2)
def test_its_twins_are_replaced_by_a_result_with_all_of_their_fields():
    stored = read("out/take/run.json")
    Path("out/take/host.flac").write_bytes(b"")
    bsscli(DEBLEED)
    assert listing("out/take") == ["guest.flac", "host.flac", "run.json"]
    assert soundfile.info("out/take/host.flac").frames == stored["length"]
    assert shape_of(stored) - shape_of(read("out/take/run.json")) == set()


@since(2)
def test_its_comparison_resumes_and_prints_the_same_figures():
    # A comparison knows its references by their absolute paths, so it resumes only where it lay.
    for path in Path().rglob("*.json"):
        path.write_text(path.read_text().replace(MADE_IN, Path.cwd().as_posix()))
    kept = contents("out/ilrma")
    unfinished = "out/auxiva-contrast=gauss"
    stored = read(f"{unfinished}/a/run.json")

    printed = json.loads(bsscli(f"{COMPARE} --json").stdout)
    assert values_of(read("printed/compare.json")) - values_of(printed) == set()

    shutil.rmtree(unfinished)
    bsscli(COMPARE)
    assert contents("out/ilrma") == kept
    assert shape_of(stored) - shape_of(read(f"{unfinished}/a/run.json")) == set()


@since(2)
def test_its_corpus_is_scored_as_it_was():
    stored = read("printed/evaluate.json")
    printed = json.loads(bsscli("evaluate out/ilrma --ref corpus --json").stdout)
    assert shape_of(stored) - shape_of(printed) == set()
    assert printed["mean"] == pytest.approx(stored["mean"], abs=0.01)


@since(2)
def test_its_algorithms_are_listed_with_all_of_their_parameters():
    printed = json.loads(bsscli("algorithms --json").stdout)
    assert shape_of(read("printed/algorithms.json")) - shape_of(printed) == set()
