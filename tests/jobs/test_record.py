"""run.json is users' data. What format 1 promised, every later version keeps."""

import json
import shutil
from pathlib import Path

import pytest
from takes import listing, read_run, separate, write_take

from bsscli.jobs.record import as_json, read_record

SAMPLE = Path(__file__).with_name("run_format_1.json")  # never edit it: add another beside it
STORED = json.loads(SAMPLE.read_text())


def store(record):
    Path("out/mix").mkdir(parents=True)
    Path("out/mix/run.json").write_text(json.dumps(record))
    return Path("out/mix")


def test_a_format_1_record_is_read_without_loss():
    assert read_record(store(STORED)).to_dict().items() >= STORED.items()


def test_a_format_1_result_is_replaced_without_a_stale_stem():
    folder = store(STORED)
    for name in STORED["stems"]:
        (folder / name).touch()
    assert separate(write_take("mix.wav"), "--format", "flac", "--force").exit_code == 0
    assert listing(folder) == ["run.json", "source_1.flac", "source_2.flac"]


def test_todays_record_has_every_field_of_format_1_and_the_manual_names_them():
    separate(write_take("mix.wav"))
    record = read_run("out/mix")
    for name, value in STORED.items():
        assert isinstance(record[name], type(value)) or name == "scores"
    for name in ("settings", "requested"):
        assert record[name].keys() >= STORED[name].keys()
    assert record["stages"][0].keys() >= STORED["stages"][0].keys()
    manual = (Path(__file__).parents[2] / "docs/files.md").read_text()
    assert [name for name in [*record, *record["settings"]] if f"`{name}`" not in manual] == []


def test_fields_that_a_later_version_adds_are_ignored():
    assert read_record(store({**STORED, "novelty": 1})).stems == STORED["stems"]


@pytest.mark.parametrize(
    "record",
    [
        [],
        {"format": 1},
        {**STORED, "format": 2},
        {**STORED, "stems": ["../../mix.wav"]},
        {**STORED, "stems": [".."]},
        {**STORED, "stems": [3]},
        {**STORED, "stems": "source_1.wav"},
        {**STORED, "input_files": ["mix.wav"]},
        {**STORED, "seconds": "long"},
    ],
)
def test_what_is_not_a_sound_record_is_not_trusted(record):
    assert read_record(store(record)) is None


def test_json_is_strict():
    assert as_json({"costs": (1.5, float("nan"), -float("inf"))}) == {"costs": [1.5, None, None]}


def test_a_result_that_moved_with_its_input_is_still_its_result():
    separate(write_take("project/mix.wav"), "-o", "project/out")
    shutil.move("project", "archive")
    result = separate("archive/mix.wav", "-o", "archive/out", "--skip-existing")
    assert result.exit_code == 0
    assert "skipped" in result.stdout
