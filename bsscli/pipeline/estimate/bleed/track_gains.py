"""Gains that change in time: faders, automatic gain, compressors, expanders and automixers.

Each multiplies a track by one `g(t)` for all frequencies, and fixed paths hold only before it. So
`x / g` is cleaned, and its bleed is multiplied by `g` again. `log g` is a learnt function of the
track's recent levels, for whatever acts by level, plus a free curve, for a hand on a fader.
"""

from dataclasses import replace

import numpy as np

from bsscli.dsp.curves import GainCurves
from bsscli.pipeline.estimate.bleed.block import Block
from bsscli.pipeline.estimate.bleed.gain_step import KNOT_SAMPLES, Residual, gain_step
from bsscli.pipeline.estimate.bleed.path_estimation import fit_paths, renew_paths
from bsscli.progress import ignore_progress
from bsscli.recipe.method import Method

MOST_TRACKS = 8  # memory grows with their cube
SHORTEST = 4  # seconds
TEST_FRAMES, UNSTEADY = 4, 0.035  # a gain for so many frames must end this share of a track's cost
# The paths' window in seconds, and the rounds with it. Long paths would imitate the gains at first.
SCHEDULE = ((0.25, 4), (0.5, 3))
WORTHWHILE = 0.04  # nats in each cell, times the tracks; a swaying talker or chance gives less
MEMORIES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds over which a level is taken
KNEES = (-25, -15, -10, -5, 0)  # dB against the track's loud passages
WIDEST = 3.0  # nepers either way


def find_track_gains(
    block: Block, start: int, residual: Residual, allowed: np.ndarray, method: Method
) -> GainCurves | None:
    """None, unless the `residual` at a low rate has a changing gain, which explains the block."""
    (length, tracks), low, log = block.samples.shape, residual.block, residual.log_gains
    if tracks > MOST_TRACKS or length < SHORTEST * block.sample_rate:
        return None
    if residual.unsteadiness(TEST_FRAMES) < UNSTEADY:
        return None
    hop = KNOT_SAMPLES * round(block.sample_rate / low.sample_rate)
    powers = np.add.reduceat(block.samples**2, np.arange(log.shape[1]) * hop).T
    steps, plain = np.full((tracks, log.shape[1] - 1), 3e-3), low
    for seconds, rounds in SCHEDULE:
        paths = fit_paths(plain, allowed, method, ignore_progress, seconds * low.sample_rate)[0]
        for _ in range(rounds):
            features = _level_features(powers * np.exp(-2 * log), block.sample_rate / hop)
            log, steps, paths = gain_step(Residual(low, paths, log), features, steps)
            log = log.clip(-WIDEST, WIDEST)
            gains = np.exp(log, dtype=np.float32).repeat(KNOT_SAMPLES, axis=1).T
            plain = replace(low, samples=low.samples / gains[: len(low.samples)])
            paths = renew_paths(paths, plain, allowed, method)
    # Gains also make up for paths that are too short, so they are judged with long ones.
    paths = fit_paths(plain, allowed, method, ignore_progress)[0]
    gained = residual.cost - Residual(low, paths, log).cost
    knots = start + (np.arange(log.shape[1]) + 0.5) * hop
    return GainCurves(knots, log.astype(np.float32)) if gained > WORTHWHILE * tracks else None


def _level_features(powers: np.ndarray, knot_rate: float) -> np.ndarray:
    """(track, knot, feature): how far each recent level lies over each knee, less the mean."""
    features = []
    for seconds in MEMORIES:
        decay = np.exp(-np.arange(6 * seconds * knot_rate) / (seconds * knot_rate))
        memory = np.convolve(decay, [1, 1])  # as it stands in the middle of a knot
        levels = np.array([np.convolve(own, memory)[: len(own)] for own in powers]) + 1e-12
        decibels = 10 * np.log10(levels / np.quantile(levels, 0.9, axis=1, keepdims=True))
        features += [(decibels - knee).clip(0) / 10 for knee in KNEES]
    table = np.stack(features, axis=2)
    return np.asarray(table - table.mean(axis=1, keepdims=True))
