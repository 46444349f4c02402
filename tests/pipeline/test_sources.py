"""Counting sources, and more of them than microphones, through the whole pipeline."""

import re

import numpy as np
import pytest
from crowds import conversation, in_turns
from separating import examine, sdr, separate

import bsscli
from bsscli.pipeline import segment

THREE = (-60, 0, 55)
RATE = 8000


@pytest.fixture(scope="module")
def three():
    return conversation(in_turns(THREE, 2), rate=RATE)


def test_a_crowd_is_counted_separated_and_reported(three):
    result = bsscli.separate(three.mixture, RATE, sources="auto", images=True, algo="ilrma")
    np.testing.assert_allclose(result.images.sum(axis=1), three.mixture, atol=1e-6)
    assert sdr(result.images[:, :, 1], three.images[:, :, 1]) > 25
    assert result.notices[0] == "Counted 3 sources."
    assert "full-rank spatial model" in result.notices[1]
    assert "have no say" in result.notices[1]
    settings = {key: result.settings[key] for key in ("algo", "params", "sources", "changes")}
    assert settings == {"algo": "full-rank", "params": {}, "sources": 3, "changes": []}


def test_the_papers_preset_stops_at_one_source_a_microphone(three):
    result = separate(three.mixture, RATE, sources="auto", preset="paper")
    assert result.sources.shape[1] == 2
    assert "Counted 3 sources. preset=" in result.notices[0]


@pytest.mark.parametrize(
    ("angles", "expected"),
    [
        (THREE, ["It sounds like 3 sources, not 2"]),
        (THREE[:2], []),
        (THREE[:1], ["It sounds like 1 source, not 2"]),
    ],
)
def test_a_plain_run_says_when_the_count_is_another(angles, expected):
    scene = conversation(in_turns(angles, 6 // len(angles)), rate=RATE)
    notices = separate(scene.mixture, RATE).notices
    assert re.findall(r"It sounds like [^.]*", " ".join(notices)) == expected


def test_a_crowds_excerpt_holds_the_talker_who_joins_late(monkeypatch):
    monkeypatch.setattr(segment, "BLOCK_SECONDS", 10)
    scene = conversation([*in_turns([-60, 55], 12), {2: 0}, {0: -60}], seconds=3, rate=RATE)
    excerpt = examine(scene.mixture, RATE, sources=3).excerpt
    assert excerpt.length <= 10 * RATE
    energy = sum((scene.references[stretch] ** 2).sum(axis=0) for stretch in excerpt.spans)
    assert energy.min() > 0.1 * energy.sum()
