"""The verdict, and the cause that it names."""

import numpy as np
import pytest
from separating import RATE, scene, separate
from takes import read_run, write_take
from takes import separate as separate_file

import bsscli
from bsscli.pipeline.check.crosstalk import HIGH


def test_a_good_separation_gets_no_verdict():
    result = separate(scene().mixture)
    assert (result.failure, result.notices) == (None, [])
    assert result.crosstalk < HIGH


def test_too_many_sources_are_named_with_what_to_type():
    result = bsscli.separate(scene(5, 2).mixture, RATE)
    assert result.failure == "shared"
    assert "may not have worked" in result.notices[-1]
    assert any(f"sources={count}" in result.notices[-1] for count in (3, 4, 5))


def test_fixed_filters_on_a_recording_that_changes_point_to_motion():
    mixture = np.vstack([scene(spacing=0.2).mixture, scene(spacing=0.03, seed=1).mixture])
    result = bsscli.separate(mixture, RATE, algo="auxiva", motion="still")
    assert result.failure
    assert "motion='auto'" in result.notices[-1]


def test_a_microphone_each_points_to_debleed():
    own = scene().references
    bleed = 0.2 * np.roll(own[:, ::-1], round(0.003 * RATE), axis=0)
    assert "bsscli.debleed" in separate(own + bleed).notices[-1]


@pytest.mark.parametrize("quiet", [[], ["--quiet"]])
def test_the_command_records_the_verdict_and_succeeds(quiet, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = separate_file(write_take("mix.wav", scene(5, 2).mixture, rate=RATE), *quiet)
    record = read_run("out/mix")
    assert (result.exit_code, record["failure"]) == (0, "shared")
    assert ("may not have worked" in result.stderr) != bool(quiet)
    assert record["crosstalk"] > HIGH


def test_poor_stems_that_lack_a_microphone_point_to_it():
    pair = scene(5, 2).mixture
    stranger = scene(seed=1).references[::-1, :1]
    result = bsscli.separate(np.hstack([pair, stranger]), RATE, sources=3)
    assert result.settings["channels_used"] == [0, 1]
    assert result.failure == "shared"
    assert "left out" in result.notices[-1]


def test_the_paper_s_filters_stay_fixed_on_a_recording_that_changes():
    mixture = np.vstack([scene(spacing=0.2).mixture, scene(spacing=0.03, seed=1).mixture])
    assert separate(mixture).settings["changes"]
    assert not separate(mixture, preset="paper").settings["changes"]
