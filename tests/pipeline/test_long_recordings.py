import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from separating import (
    QUICK,
    RATE,
    assert_close,
    delay,
    examine,
    run_on,
    scene,
    sdr,
    separate,
    with_channel,
)

from bsscli import InputError
from bsscli.dsp import views
from bsscli.options import Options
from bsscli.recipe import windows
from bsscli.recipe.method import Method
from bsscli.recording import ArrayRecording


@pytest.fixture
def small_excerpt(monkeypatch):
    """So that a minute counts as long."""
    monkeypatch.setattr(windows, "LONGEST_EXCERPT", 12)


@dataclass
class Looped:
    """As long as wanted, in no memory."""

    loop: np.ndarray
    length: int
    sample_rate: int = RATE

    @property
    def channels(self):
        return self.loop.shape[1]

    def read(self, start, stop):
        assert 0 <= start <= stop <= self.length
        return self.loop[np.arange(start, stop) % len(self.loop)]


def with_brief_talker(sources, gain):
    """A minute in which the last talker speaks for two seconds, over the others."""
    images = np.tile(scene(sources).images, (15, 1, 1))
    turn = slice(37 * RATE, 39 * RATE)
    envelope = np.zeros(len(images))
    envelope[turn] = gain
    images[:, -1] *= envelope[:, None]
    # The others are at their quietest then, so loudness would not find the place.
    images[35 * RATE : 41 * RATE, :-1] *= 0.5
    noise = np.random.default_rng(0).normal(0, 1e-4, (len(images), sources))
    return images.sum(axis=1) + noise, images[turn, -1, :1], turn


@pytest.mark.parametrize("sources", [2, 3])
def test_a_brief_quiet_talker_is_in_the_excerpt_and_separated(sources, small_excerpt):
    mixture, brief, turn = with_brief_talker(sources, gain=0.3)
    stretches = examine(mixture).excerpt.spans
    assert any(part.start <= turn.start and turn.stop <= part.stop for part in stretches)
    result = separate(mixture)
    assert result.settings["fitted_seconds"] <= 12
    assert sdr(result.sources[turn], brief) > sdr(mixture[turn, :1], brief) + 5


def test_stems_come_loudest_first_over_the_whole_recording(small_excerpt):
    mixture, brief, turn = with_brief_talker(2, gain=4)  # the louder one in the excerpt only
    stems = separate(mixture).sources
    assert np.sum(stems[:, 0] ** 2) > np.sum(stems[:, 1] ** 2)
    assert sdr(stems[turn, 1:], brief) > 10


@pytest.mark.parametrize("images", [False, True])
@pytest.mark.parametrize("offset", [0, -5000])
def test_blocks_leave_no_seams(offset, images, monkeypatch):
    monkeypatch.setattr(views, "KEPT_VALUES", 0)  # or the blocks would be slices of one array
    mixture = scene().mixture[:-77] + 0.1
    mixture = with_channel(mixture, 1, delay(mixture[:, 1], offset))
    method = Method(**QUICK | {"window": 1000, "hop": 300})
    stems = run_on(ArrayRecording(mixture, RATE), Options(method=method, images=images)).output
    [at_once] = stems.blocks()
    monkeypatch.setattr(views, "BLOCK_VALUES", 1)
    blocks = list(stems.blocks())
    assert len(blocks) > 10
    assert_close(np.concatenate(blocks), at_once, 1e-6)


def test_memory_stays_flat_and_every_pass_reports(small_excerpt, monkeypatch):
    monkeypatch.setattr(views, "BLOCK_VALUES", 2**16)
    monkeypatch.setattr(views, "KEPT_VALUES", 0)
    options = Options(method=Method(**QUICK | {"preset": "paper", "iterations": 1}))
    separate(scene().mixture)  # compiling takes memory too
    peaks, progress = [], {}
    for minutes in (1, 3):
        recording = Looped(scene().mixture, minutes * 60 * RATE)
        tracemalloc.start()
        stems = run_on(
            recording, options, lambda stage, *steps: progress.update({stage: steps})
        ).output
        assert sum(len(block) for block in stems.blocks()) == recording.length
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    for stage in ("Checking the recording", "Looking for movement"):
        done, total = progress[stage]
        assert done == total > 1


def test_sound_is_found_among_long_silences(small_excerpt):
    mixture = np.tile(np.pad(scene().mixture, [(0, 20 * RATE), (0, 0)]), (3, 1))
    found = examine(mixture)
    samples = found.excerpt.read(found.mixture)
    assert len(samples) > 10 * RATE
    assert samples.any(axis=1).mean() > 0.99


def test_a_recording_that_is_mono_only_for_the_most_part_is_taken(small_excerpt):
    mono = np.tile(scene().mixture[:, :1], (8, 2))
    assert examine(np.vstack([mono, scene().mixture, mono])).roles.left_out == {}


def test_a_tight_budget_shortens_the_window_unless_the_user_chose_it(monkeypatch):
    monkeypatch.setattr(windows, "MOST_VALUES", 3000)
    result = separate(scene().mixture, window=None)
    assert result.settings["fitted_seconds"] < 0.1
    assert "Fewer channels=" in result.notices[0]
    assert_close(result.sources.sum(axis=1), scene().mixture[:, 0])
    with pytest.raises(InputError, match="shorter window= or fewer channels="):
        separate(scene().mixture, window=4096)
