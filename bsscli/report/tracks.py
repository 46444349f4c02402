"""The mixture and the stems as a report presents them: one microphone, one gain."""

import numpy as np

from bsscli.dsp.views import Picked, View, block_length
from bsscli.recording import Recording, read_blocks


class Track(View):
    """One channel of a recording, times a gain."""

    def __init__(self, recording: Recording, channel: int, gain: float = 1.0) -> None:
        super().__init__(Picked(recording, [channel]))
        self.gain = gain

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.gain * self.recording.read(start, stop)

    def peak(self) -> float:
        return max(float(abs(block).max()) for block in read_blocks(self, block_length(1)))

    def amplified(self, gain: float) -> "Track":
        return Track(self, 0, gain)
