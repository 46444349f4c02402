"""The verdict on twins, for planted results of a real take."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from tables import RATE, record, voices

from bsscli.methods.post_filter import Tally
from bsscli.options import Options
from bsscli.pipeline.align import align
from bsscli.pipeline.align.take import Take
from bsscli.pipeline.check.verdict import judge_twins
from bsscli.pipeline.enhance import Enhanced
from bsscli.pipeline.estimate import estimate
from bsscli.pipeline.estimate.outcome import Removal
from bsscli.pipeline.scan import scan
from bsscli.pipeline.screen import screen
from bsscli.pipeline.screen.validity import Masked
from bsscli.pipeline.segment import segment
from bsscli.progress import ignore_progress
from bsscli.recording import ArrayRecording

TRACKS, OWN = record(voices(2, 20))
OWN = OWN / TRACKS.std(axis=0)  # as the steps see it
SPOILT = OWN * np.where(np.arange(len(OWN)) // RATE // 4 == 3, 3, 1)[:, None]  # from 12 to 16 s


@cache
def steps():
    options = Options(debleed=True)
    aligned = align(Take([ArrayRecording(TRACKS, RATE)]), options)
    screened = screen(aligned, scan(aligned, ignore_progress))
    segments = segment(screened, options, ignore_progress)
    return screened, segments, estimate(screened, segments, options, ignore_progress)


def verdict_on(twins, tallies=(), holes=(), excerpt=None):
    screened, segments, estimated = steps()
    screened = replace(screened, mixture=Masked(screened.mixture.recording, list(holes)))
    segments = replace(segments, excerpt=excerpt or segments.excerpt)
    outputs = ArrayRecording(twins, RATE)
    removals = [Removal(None, list(range(len(tallies))), list(tallies))]
    return judge_twins(screened, segments, estimated, Enhanced(outputs, outputs, removals=removals))


def test_right_twins_get_none():
    verdict = verdict_on(OWN)
    assert (verdict.failure, verdict.notices) == (None, [])


def test_twins_that_are_louder_than_their_tracks_are_a_failure_with_its_time():
    verdict = verdict_on(SPOILT)
    assert verdict.failure == "louder"
    assert "may not have worked: around 0:14" in verdict.notices[0]


def test_a_moment_at_which_a_track_is_at_fault_is_not_judged():
    assert verdict_on(SPOILT, holes=[range(12 * RATE, 16 * RATE)]).failure is None


def test_a_long_take_is_also_judged_outside_its_excerpt():
    early = replace(steps()[1].excerpt_of(range(8 * RATE)), is_selection=True)
    assert verdict_on(SPOILT, excerpt=early).failure == "louder"


@pytest.mark.parametrize(
    ("after", "noise", "own", "is_told"),
    [(30, 0, 1e3, True), (5, 0, 1e3, False), (30, 25, 1e3, False), (30, 0, 1e6, False)],
    ids=["much", "little", "mostly noise", "inaudible"],
)
def test_bleed_that_is_left_is_told_of_if_it_is_much_and_audible(after, noise, own, is_told):
    notices = verdict_on(OWN, [Tally(), Tally(100, after, noise, own)]).notices
    assert [notice.split(".")[0] for notice in notices] == is_told * [
        "Much bleed is left in mixture channel 1"
    ]
