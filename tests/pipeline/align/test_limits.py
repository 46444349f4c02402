from dataclasses import dataclass

import numpy as np
import pytest
from separating import RATE, run_on, scene, sdr, separate

from bsscli import InputError
from bsscli.options import Options
from bsscli.recipe.method import Method

PAPER = Method(preset="paper")


@dataclass
class Unread:
    channels: int = 2
    sample_rate: int = RATE
    length: int = 10**7

    def read(self, start, stop):
        pytest.fail("read before it was refused")


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (Unread(channels=1), {}, "mono. Separation takes two or more different microphones"),
        (Unread(channels=33), {}, "33 channels, and the limit is 32"),
        (Unread(sample_rate=768000), {}, "768000 Hz, and the limit is 384000"),
        (Unread(), {"sources": 3, "method": PAPER}, "cannot separate 3 sources with 2 channels"),
        (Unread(4), {"sources": 3, "channels": (0, 2), "method": PAPER}, "3 sources with 2 "),
        (Unread(), {"channels": (0, 2), "count_from": 1}, "2 channels.* no channel 3"),
        (Unread(), {"ref_mic": 2}, "2 channels.* no channel 2"),
        (Unread(length=160), {}, r"too short.* 0\.01 s.* needs"),
    ],
)
def test_refused_before_any_work(recording, options, message):
    with pytest.raises(InputError, match=message):
        run_on(recording, Options(**options))


def test_channels_can_be_chosen_from_more_than_the_limit():
    mixture = np.tile(scene().mixture, 20)
    assert sdr(separate(mixture, channels=[38, 39]).sources, scene().references) > 10
