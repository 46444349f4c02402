import numpy as np
import pytest

from bsscli import OptionError
from bsscli.options import Options


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sources": 0}, "at least 1, not 0"),
        ({"sources": 2.5}, "whole numbers, not 2.5"),
        ({"sources": True}, "whole numbers"),
        ({"channels": (1,)}, "two or more"),
        ({"channels": (0, 1, 1)}, "each of them once"),
        ({"channels": "0,1"}, "a list of channel numbers"),
        ({"channels": 2}, "a list of channel numbers"),
        ({"ref_mic": -1}, "counts from 0, so it cannot be -1"),
        ({"channels": (-1, 0), "count_from": 1}, "counts from 1, so it cannot be 0"),
        (
            {"channels": (0, 2), "ref_mic": 1, "count_from": 1},
            "2 is not among the chosen channels 1 and 3",
        ),
    ],
)
def test_wrong_options_are_refused(given, message):
    with pytest.raises(OptionError, match=message):
        Options(**given)


def test_numpy_values_become_plain_ones():
    options = Options(sources=np.int8(2), channels=np.array([2, 0]), ref_mic=np.int64(0))
    assert repr((options.sources, options.channels, options.ref_mic)) == "(2, (2, 0), 0)"
