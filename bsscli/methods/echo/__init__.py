"""Acoustic echo cancellation: a loudspeaker's sound in a microphone, given what it was fed.

`delay` brings the playback into step with its echo, `canceller` subtracts what a model of the
loudspeaker and the room predicts, and the post-filter turns down what that leaves.
"""

import numpy as np

from bsscli.dsp.spans import is_digital_silence
from bsscli.dsp.views import decimated
from bsscli.methods.echo import delay
from bsscli.methods.echo.canceller import EchoCanceller
from bsscli.methods.post_filter import Tally
from bsscli.methods.post_filter.echo import suppress_echo


def find_echo(
    heard: np.ndarray, played: np.ndarray, reach: float, strength: float, sample_rate: int
) -> tuple[np.ndarray, Tally]:
    """The samples to take out of `heard`: none, unless there is clearly an echo.

    `played` is (sample, loudspeaker), and within `reach` seconds of being in step. Both are at a
    usual power of about 1.
    """
    factor = max(sample_rate // delay.LOW_RATE, 1)
    low_rate, low_reach = sample_rate // factor, round(reach * sample_rate / factor)
    low, *others = (delay.whitened(decimated(x, factor), low_rate) for x in (heard, *played.T))
    peaks = [delay.find_peak(low, other, low_reach, low_rate) for other in others]
    peak, clearest = max(zip(peaks, others, strict=True), key=lambda pair: pair[0].height)
    if peak.height < delay.CLEAR_PEAK:
        return np.zeros(len(heard), np.float32), Tally()
    time_map = delay.track_delay(low, clearest, peak, low_reach, low_rate)
    canceller = EchoCanceller(
        heard, delay.in_step(played, time_map, factor, sample_rate), sample_rate
    )
    echo = canceller.fit()
    mixed, predicted, fed = (
        np.ascontiguousarray(x.T) for x in (canceller.heard, echo, canceller.played)
    )
    removed, tally = suppress_echo(mixed, predicted, fed, strength, sample_rate)
    samples = canceller.stft.synthesise(removed[None], len(heard))[:, 0]
    return samples * ~is_digital_silence(heard), tally
