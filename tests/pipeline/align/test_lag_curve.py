import numpy as np
import pytest

from bsscli.pipeline.align.double_correlation import Pairs
from bsscli.pipeline.align.lag_curve import LagCurve
from bsscli.pipeline.align.low_band import RATE
from bsscli.pipeline.align.matching import Matches

STEP = 1.2e-3 * RATE


@pytest.mark.parametrize("is_real", [False, True])
def test_a_change_of_talker_is_no_jump_once_distant_pairs_say_so(is_real):
    """Near the middle only two different talkers can be paired, and their paths differ."""
    times = 3.0 * RATE * np.arange(300)
    gaps = (1, 2, 3, 4, 8, 16, 32, 64, 128)
    earlier, later = np.transpose([(n, n + gap) for gap in gaps for n in range(300 - gap)])
    is_across = (earlier < 150) & (later >= 150)
    is_misled = is_across & (later - earlier <= 16) & (not is_real)
    growths = STEP * (is_across if is_real else is_misled)
    likenesses = np.where(is_misled, 0.4, 0.9)
    pairs = Pairs(times, earlier, later, growths, likenesses, np.where(is_misled, 0.8, 1))
    curve = LagCurve(pairs, Matches(times, 0 * times, 1 + 0 * times), drift=0)
    assert curve(times[-1:]) - curve(times[:1]) == pytest.approx(STEP * is_real, abs=0.05 * STEP)
    assert len(curve.jump_times) == is_real
