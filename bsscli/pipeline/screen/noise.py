"""Finds channels that hold steady noise of their own, and little else."""

import numpy as np

from bsscli.dsp.covariance import spatial_covariance
from bsscli.dsp.stft import Stft
from bsscli.pipeline.scan.levels import SILENCE, Levels, neighbours

FAINT_DECIBELS = 35  # at least this far below the loudest channel
STEADY, LIVELY = 1.5, 2.5  # a channel's loudest hundredth over its median, in power
WINDOW_SECONDS = 0.128
QUIET_SHARE = 0.25  # of the frames: those in which the other channels are quietest
FEWEST_QUIET_FRAMES = 12  # fewer give no covariance
DROWNED = 0.25  # of a channel's power that is its own noise
NOISIER = 8  # times the share that is noise in the usual channel


def find_unplugged(levels: Levels) -> list[int]:
    """Inputs with nothing plugged in: faint, and unmoved while the loudest one rises and falls."""
    decibels = np.where(levels.gains.constant, -np.inf, levels.gains.decibels)
    loudest, powers = decibels.argmax(), neighbours(levels.powers).mean(axis=0)
    powers = powers[:, powers[loudest] >= SILENCE * powers[loudest].max()]
    usual, high = np.quantile(powers, [0.5, 0.99], axis=1)
    is_faint = decibels < decibels[loudest] - FAINT_DECIBELS
    is_lively = high[loudest] > LIVELY * usual[loudest]
    return np.flatnonzero(is_lively & is_faint & (high < STEADY * usual)).tolist()


def find_drowned(samples: np.ndarray, sample_rate: int) -> list[int]:
    """Channels with loud noise that goes on when the others are quiet, and that they do not hear.

    A fan or an organ beside one microphone goes on too, but the others hear it.
    """
    spectra = Stft.lasting(WINDOW_SECONDS, sample_rate, overlap=1).analyse_inside(samples)
    channels, frames, _ = spectra.shape
    if channels < 3 or (count := round(QUIET_SHARE * frames)) < FEWEST_QUIET_FRAMES:
        return []
    powers = np.vecdot(spectra, spectra).real  # (channel, frame)
    powers /= powers.mean(axis=1, keepdims=True) + 1e-30
    floors = np.quantile(powers, QUIET_SHARE / 2, axis=1)
    drowned = []
    for channel in np.flatnonzero(floors > DROWNED):
        others = np.delete(np.arange(channels), channel)
        if floors[channel] < NOISIER * np.median(floors[others]):
            continue
        quiet = np.argsort(powers[others].sum(axis=0))[:count]
        cross = spatial_covariance(spectra[:, quiet])
        own = cross.diagonal().real.T  # (channel, bin)
        heard = (abs(cross[channel, others]) ** 2 / (own[others] + 1e-30)).sum(axis=1)
        if heard.max() < DROWNED * own[channel].sum():
            drowned.append(int(channel))
    return drowned
