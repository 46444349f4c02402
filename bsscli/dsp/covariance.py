"""The spatial covariance of spectra."""

import numpy as np

from bsscli.kernels.threads import parallel_map, pieces


def spatial_covariance(spectra: np.ndarray) -> np.ndarray:
    """The mean over frames of `x xᴴ`: (channel, frame, bin) to (channel, channel, bin).

    It is summed in float64, because close microphones make it nearly singular.
    """
    channels, frames, bins = spectra.shape
    covariance = np.empty((channels, channels, bins), complex)

    def fill_band(band: slice) -> None:
        x = spectra[:, :, band].transpose(2, 0, 1).astype(complex, order="C")
        # A matrix product takes longer to set up than a few dot products take in all.
        sums = np.vecdot(x[:, None], x[:, :, None]) if channels <= 4 else x @ x.conj().mT
        covariance[:, :, band] = sums.transpose(1, 2, 0) / frames

    parallel_map(fill_band, pieces(bins, 4 * channels * frames, multiple_of=8))
    return covariance
