"""A recording that falls silent on all channels wherever one of them has a lapse."""

import numpy as np

from bsscli.dsp.spans import merged_spans, spans_within
from bsscli.dsp.views import View
from bsscli.intake.lapses import Lapses
from bsscli.recording import Recording

FADE_SECONDS = 0.02


def trust(spans: list[range], part: range, sample_rate: int) -> np.ndarray:
    """A gain for each sample of `part`: 0 within the spans, rising smoothly to 1 outside them."""
    fade = max(round(FADE_SECONDS * sample_rate), 1)
    gains = np.ones(len(part))
    for span in spans_within(spans, range(part.start - fade, part.stop + fade)):
        time = np.arange(max(span.start - fade, part.start), min(span.stop + fade, part.stop))
        distance = np.maximum(span.start - time, time + 1 - span.stop).clip(0)
        gains[time - part.start] *= np.sin(np.pi / 2 * distance / fade) ** 2
    return gains


class Trusted(View):
    """A gain that all channels share leaves the mixing as it is, so any fit can read this."""

    def __init__(self, recording: Recording, lapses: list[Lapses]) -> None:
        super().__init__(recording)
        self.lapses = lapses  # of each channel
        self.holes = merged_spans([span for own in lapses for span in own.spans])

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = self.recording.read(start, stop)
        if not self.holes:
            return samples
        return samples * trust(self.holes, range(start, stop), self.sample_rate)[:, None]
