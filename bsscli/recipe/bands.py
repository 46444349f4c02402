"""Which part of the spectrum is worth the work, as a share of all bins from the lowest up."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

# Sources are told apart below this frequency, so that a higher sample rate changes nothing.
LEAD_HERTZ = 8000
LEAD_ENERGY = 0.9  # the lead band grows until it holds this much
NEGLIGIBLE_ENERGY = 1e-7  # a top band with no more of it is empty, as after resampling
MIN_BINS = 8

Band = Literal["lead", "occupied", "all"]


@dataclass(frozen=True)
class BandEdges:
    lead: float
    occupied: float  # nothing lies above it

    def bins(self, band: Band, all_bins: int) -> int:
        share = {"lead": self.lead, "occupied": self.occupied, "all": 1}[band]
        return min(max(math.ceil(share * all_bins), MIN_BINS), all_bins)


def find_bands(spectra: np.ndarray, sample_rate: int) -> BandEdges:
    parts = spectra.view(spectra.real.dtype)
    energy = np.einsum("mtf,mtf->f", parts, parts).reshape(-1, 2).sum(axis=1, dtype=float) + 1e-30
    from_here_up = energy[::-1].cumsum()[::-1] / energy.sum()
    occupied = (from_here_up > NEGLIGIBLE_ENERGY).mean()
    lead = max((from_here_up > 1 - LEAD_ENERGY).mean(), LEAD_HERTZ / (sample_rate / 2))
    return BandEdges(float(min(lead, occupied)), float(occupied))
