"""The figure that says, without references, whether a separation worked."""

import numpy as np
import pytest
from separating import RATE, scene, separate
from takes import read_run, write_take
from takes import separate as separate_file

from bsscli.evaluation.crosstalk import HIGH, measure_crosstalk

SOURCES = scene().references


def leaking(sources, sir):
    leak = 10 ** (-sir / 20)
    return sources @ [[1, leak], [leak, 1]]


def test_it_rises_as_the_sir_falls():
    figures = [measure_crosstalk(leaking(SOURCES, sir), RATE) for sir in (60, 20, 12, 6, 3)]
    assert figures == sorted(set(figures))
    assert figures[0] < HIGH < figures[-2]


def test_a_faint_leak_in_a_pause_is_not_high():
    turns = np.arange(len(SOURCES))[:, None] // RATE % 2 == [0, 1]
    assert measure_crosstalk(leaking(SOURCES * turns, 40), RATE) < HIGH


def test_unrelated_noises_are_not_high_though_they_overlap_everywhere():
    noises = np.random.default_rng(0).standard_normal((4 * RATE, 3))
    assert measure_crosstalk(noises, RATE) < HIGH


def test_gain_polarity_and_order_do_not_matter():
    stems = leaking(SOURCES, 6)
    changed = stems[:, ::-1] * [-1e-200, 1e200]
    assert measure_crosstalk(changed, RATE) == pytest.approx(measure_crosstalk(stems, RATE))


def test_a_silent_stem_shares_nothing():
    assert measure_crosstalk(SOURCES * [1, 0], RATE) == 0


@pytest.mark.parametrize("stems", [SOURCES[:, :1], SOURCES[:RATE]])
def test_one_stem_or_one_second_gives_no_figure(stems):
    assert measure_crosstalk(stems, RATE) is None


@pytest.mark.parametrize("rate", [1, 100, 1000, 192_000])
def test_any_rate_gives_a_figure(rate):
    assert 0 <= measure_crosstalk(np.random.default_rng(0).random((2 * rate, 2)), rate) < 1


@pytest.mark.parametrize("sources", [2, 5])
def test_more_sources_than_microphones_bring_the_notice(sources):
    result = separate(scene(sources, 2).mixture)
    assert any("may not have worked" in notice for notice in result.notices) == (sources > 2)
    assert result.crosstalk == pytest.approx(measure_crosstalk(result.sources, RATE), abs=0.005)


def test_the_command_prints_the_notice_records_the_figure_and_succeeds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = separate_file(write_take("mix.wav", scene(5, 2).mixture, rate=RATE))
    assert result.exit_code == 0
    assert "more sources than microphones" in result.stderr
    assert read_run("out/mix")["crosstalk"] > HIGH
