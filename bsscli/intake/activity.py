"""Where a recording has sound, and which of its stretches are the liveliest."""

import math
from dataclasses import dataclass, field

import numpy as np

from bsscli.dsp.spans import find_runs, spans_without

SILENCE = 1e-7  # of the power of the recording's loud moments


@dataclass(frozen=True)
class Activity:
    """How loud a recording is over time."""

    powers: np.ndarray  # (cell, channel)
    cell: int  # samples
    span: range  # the samples that may be used
    holes: list[range] = field(default_factory=list)  # but for these

    def sounding(self) -> list[range]:
        """The parts of the span that are not digital silence, or as good as."""
        power = self.powers.mean(axis=1)
        if not power.any():
            return []
        runs = find_runs(power > SILENCE * np.quantile(power[power > 0], 0.9))
        first, last = self.span.start, self.span.stop
        parts = [
            range(max(r.start * self.cell, first), min(r.stop * self.cell, last)) for r in runs
        ]
        return spans_without([part for part in parts if part], self.holes)

    def spread(self, stretches: list[range], count: int) -> list[range]:
        """Up to `count` stretches from all over the recording: the liveliest of each part."""
        parts = np.array_split(np.arange(len(stretches)), count)
        return [
            max((stretches[i] for i in part), key=self._liveliness) for part in parts if len(part)
        ]

    def _liveliness(self, stretch: range) -> float:
        """Compressed power, so that lasting sound counts for more than one bang."""
        cells = slice(stretch.start // self.cell, math.ceil(stretch.stop / self.cell))
        return float(np.sum(self.powers[cells] ** 0.25))
