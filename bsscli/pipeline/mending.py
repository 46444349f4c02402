"""Part of rendering: gives the stems the sound of the moments that were kept from the fit."""

from collections.abc import Sequence

import numpy as np

from bsscli.dsp.processors import Place, Processed
from bsscli.dsp.views import View, kept_if_short
from bsscli.intake.lapses.patching import Patching
from bsscli.intake.lapses.trust import Trusted, trust
from bsscli.pipeline.fitting import Fit
from bsscli.pipeline.inspecting import Intake
from bsscli.recording import Recording


def separate_through_lapses(intake: Intake, fitted: Fit, places: Sequence[Place]) -> Recording:
    """Like `fitted.separated`, with no holes. `places` has every source at each microphone."""
    mixture = intake.mixture
    if not mixture.holes:
        return fitted.separated(places)
    patching = Patching(intake.excerpt.samples, mixture.sample_rate, mixture.lapses)
    patched = Processed(intake.aligned, patching)
    filled = Filled(fitted.mixture, patched, mixture)
    separated = Processed(filled, fitted.separator.heard_at(places))
    return kept_if_short(AsRecorded(separated, intake, patched, places))


class Filled(View):
    """What the fit made of the trusted recording, with the patched one faded in at its holes."""

    def __init__(self, recording: Recording, patched: Processed, trusted: Trusted) -> None:
        super().__init__(recording)
        self.context = max(self.context, patched.context)
        self._patched, self._trusted = patched, trusted

    def read(self, start: int, stop: int) -> np.ndarray:
        samples = self.recording.read(start, stop)
        if trust(self._trusted.holes, range(start, stop), self.sample_rate).min(initial=1) == 1:
            return samples
        return samples + self._patched.read(start, stop) - self._trusted.read(start, stop)


class AsRecorded(View):
    """Sources that add up to the patched microphones, made to add up to the recorded ones.

    They fade out in a microphone's gaps, and take equal shares of its bumps and of a mute's hiss.
    """

    def __init__(
        self, separated: Recording, intake: Intake, patched: Recording, places: Sequence[Place]
    ) -> None:
        super().__init__(separated)
        self._intake, self._patched = intake, patched
        self._microphones = np.array([place.microphone for place in places])

    def read(self, start: int, stop: int) -> np.ndarray:
        part, all_lapses = range(start, stop), self._intake.mixture.lapses
        separated = self.recording.read(start, stop)
        spoilt = [
            microphone
            for microphone in np.unique(self._microphones)
            if trust(all_lapses[microphone].spans, part, self.sample_rate).min(initial=1) < 1
        ]
        if not spoilt:
            return separated
        separated = separated.copy()
        recorded, patched = self._intake.aligned.read(start, stop), self._patched.read(start, stop)
        for microphone in spoilt:
            columns = self._microphones == microphone
            kept = trust(all_lapses[microphone].gaps, part, self.sample_rate)
            share = (recorded[:, microphone] - kept * patched[:, microphone]) / columns.sum()
            separated[:, columns] = kept[:, None] * separated[:, columns] + share[:, None]
        return separated
