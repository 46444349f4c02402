"""A part of the take in memory, ready to be fitted on or filtered."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bsscli.dsp.resampling import downsampled
from bsscli.dsp.spans import mask_of
from bsscli.kernels.threads import parallel_map
from bsscli.pipeline.estimate.bleed.paths import Paths
from bsscli.pipeline.screen.validity import Faults
from bsscli.recording import Recording


@dataclass(frozen=True)
class Block:
    samples: np.ndarray  # float32 (sample, track), with each track's usual power at 1
    missing: np.ndarray  # (sample, track): where a track has a fault, and is silent here
    sample_rate: int

    @classmethod
    def of(
        cls, samples: np.ndarray, spans: list[range], faults: list[Faults], source: Recording
    ) -> "Block":
        """`samples` are the `spans` of `source`, end to end."""
        missing = np.empty(samples.shape, bool, order="F")
        block = cls(np.empty_like(missing, np.float32), missing, source.sample_rate)

        def fill(track: int) -> None:
            masks = [mask_of(faults[track].spans, span) for span in spans or [range(0)]]
            np.concatenate(masks, out=block.missing[:, track])
            block.samples[:, track] = samples[:, track]
            block.samples[:, track][block.missing[:, track]] = 0

        parallel_map(fill, range(samples.shape[1]))
        return block

    def picked(self, tracks: Sequence[int]) -> "Block":
        if list(tracks) == list(range(self.samples.shape[1])):
            return self
        return Block(self.samples[:, tracks], self.missing[:, tracks], self.sample_rate)

    def at_lower_rate(self, factor: int) -> "Block":
        samples = np.array(parallel_map(partial(downsampled, factor=factor), self.samples.T)).T
        return Block(samples, self.missing[::factor], self.sample_rate // factor)

    def filled(self, paths: Paths) -> "Block":
        """With each missing part holding the bleed that the track would have had there.

        Left empty, the track would pass for a source that cancels this bleed, and the other
        tracks would be filtered wrongly.
        """
        broken = np.flatnonzero(self.missing.any(axis=0))
        if not broken.size:
            return self
        samples = self.samples.copy(order="F")
        samples[:, broken] += self.missing[:, broken] * paths.spill_into(broken, self.samples)
        return replace(self, samples=samples)
