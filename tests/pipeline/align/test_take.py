from contextlib import ExitStack

import numpy as np
import pytest
from recorders import RATE, conversation, moments, record
from takes import write_take

from bsscli.audio.reading import open_audio
from bsscli.errors import InputError
from bsscli.pipeline.align.take import Take

TRACKS = conversation(12).astype(np.float32)
OTHER_TAKE = conversation(12, seed=1)[: 10 * RATE]


@pytest.fixture
def stack_of(tmp_path):
    with ExitStack() as files:

        def stack(*tracks, rates=(RATE,) * 4):
            named = zip("abcd", tracks, rates, strict=False)
            paths = [write_take(tmp_path / f"{n}.wav", x, rate=rate) for n, x, rate in named]
            return Take(
                [files.enter_context(open_audio(path)) for path in paths], list(map(str, paths))
            )

        yield stack


def test_files_on_one_clock_are_only_trimmed_to_the_shortest(stack_of):
    take = stack_of(TRACKS[:, 0], TRACKS[:70_000, 1])
    stack = take.stacked
    np.testing.assert_array_equal(stack.read(0, stack.length), TRACKS[:70_000])
    assert len(stack.notices) == 1
    assert "trimmed to the shortest" in stack.notices[0]


def test_a_recorder_that_stopped_before_halfway_does_not_cut_the_rest_off(stack_of):
    take = stack_of(TRACKS[:, 0], TRACKS[:40_000, 1])
    stack = take.stacked
    assert stack.length == len(TRACKS)
    assert not stack.read(40_000, stack.length)[:, 1].any()


def test_another_recorder_takes_the_first_ones_clock_and_length(stack_of):
    phone = record(TRACKS[:, 1], moments(2, 8, 150, rate=11025), 11025)
    take = stack_of(TRACKS[:, 0], phone.samples, rates=(RATE, 11025))
    stack = take.stacked
    samples = stack.read(0, stack.length)
    np.testing.assert_array_equal(samples[:, 0], TRACKS[:, 0])
    running = np.flatnonzero(samples[:, 1])[[0, -1]] / RATE
    np.testing.assert_allclose(running, [2, 10], atol=0.005)
    assert take.timeline.placements[1].ppm == pytest.approx(150, abs=2)


@pytest.mark.parametrize(
    "tracks",
    [(TRACKS[:, 0], OTHER_TAKE[:, 1]), (TRACKS, OTHER_TAKE), (*TRACKS.T, *OTHER_TAKE.T)],
    ids=["mono", "stereo", "two folders"],
)
def test_different_takes_are_refused(stack_of, tracks):
    with pytest.raises(InputError, match=r"a\.wav.*\.wav.*share no sound"):
        _ = stack_of(*tracks).stacked


def test_one_stranger_beside_a_take_is_left_to_the_check_of_channels(stack_of):
    take = stack_of(OTHER_TAKE[:, 0], *TRACKS.T)
    stack = take.stacked
    assert stack.channels == 3
    assert [placement.shares_sound for placement in take.timeline.placements] == [False, True, True]
