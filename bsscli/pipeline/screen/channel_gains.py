"""A channel of an array whose gain moves against the reference microphone's.

No fixed filter fits such a recording, so the gain is found and divided out. The channels' levels
give a first guess, which Gauss-Newton steps on the demixing's likelihood make exact. It is kept
only if it explains the recording far better than a steady gain.
"""

from typing import Any

import numpy as np

from bsscli.dsp.curves import GainCurves, stepped_curve
from bsscli.dsp.spans import cut
from bsscli.dsp.spectrogram import spectra_of
from bsscli.dsp.stft import Stft
from bsscli.kernels import matrices
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.smoothing import smooth_bins
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.methods.models.auxiva import AuxIva
from bsscli.methods.models.base import ModelMaker
from bsscli.methods.updates import pairwise_projection
from bsscli.pipeline.scan.levels import Levels
from bsscli.recipe.local_models import LocalPower
from bsscli.recording import Recording

MOST_CHANNELS = 8
LEVEL_FRAMES = 8  # each way, over which the channels' levels are compared
UNSTEADY = 3.0  # dB between the usual ends of that difference
WINDOW_SECONDS, HERTZ = 0.256, (150, 2500)
BLOCK_SECONDS, SHORTEST = 40, 4
# A step on the gain follows each: a model, its settings and its iterations.
SCHEDULE: list[tuple[ModelMaker, dict[str, Any], int]] = [
    (AuxIva, {"contrast": "gauss"}, 15),
    *[(LocalPower, {"reach": 2}, 2)] * 6,
]
OVERSHOOT = 1.5  # the weights trail the gain, so plain steps fall short
FLOOR = 1e-3  # of an output's mean power
STEP_COST = 200.0  # nats for each neper of change
WORTHWHILE = 0.05  # nats in each cell


def find_channel_gains(mixture: Recording, levels: Levels, reference: int) -> GainCurves | None:
    """`mixture` is the recording of `levels`, silent at its faults."""
    rate = mixture.sample_rate
    if mixture.channels > MOST_CHANNELS or mixture.length < SHORTEST * rate or rate < HERTZ[1]:
        return None
    decibels, is_loud = _against_the_others(levels)
    swings = np.ptp(np.quantile(decibels[:, is_loud], [0.05, 0.95], axis=1), axis=0)
    if swings[channel := int(swings.argmax())] < UNSTEADY:
        return None
    stft, knots, curves = Stft.of_about(WINDOW_SECONDS * rate, overlap=4), [], []
    bins = slice(*(round(min(hertz, rate / 2) * stft.window / rate) for hertz in HERTZ))
    frames, is_moving = (np.arange(len(is_loud)) + 1) * levels.frames.hop, False
    for block in cut([range(mixture.length)], BLOCK_SECONDS * rate):
        spectra = spectra_of(mixture, block, stft, bins)
        knots.append(block.start + (np.arange(spectra.shape[1]) + 0.5) * stft.hop)
        guess = np.interp(knots[-1], frames, decibels[channel]) * np.log(10) / 20
        log, cost = _fitted(spectra, channel, guess)
        if _fitted(spectra, channel, None)[1] - cost > WORTHWHILE:
            is_moving = True
        else:
            log[:] = 0
        # The filters absorb any steady gain, so the levels must tie the blocks together.
        curves.append(log + np.median(guess - log))
    shares = np.eye(mixture.channels)[channel] - (channel == reference)
    gains = GainCurves(np.concatenate(knots), np.outer(shares, np.concatenate(curves)))
    return gains if is_moving else None


def _against_the_others(levels: Levels) -> tuple[np.ndarray, np.ndarray]:
    """How each channel's level stands to theirs, as (channel, frame) dB; and the loud frames."""
    decibels = levels.decibels
    weakest = decibels.min(axis=0)
    weights = (weakest > np.quantile(weakest, 0.9, axis=1)[:, None] - 20) + 1e-6
    over = decibels - [np.median(np.delete(decibels, n, 0), 0) for n in range(len(decibels))]
    over -= (over * weights).sum(axis=2, keepdims=True) / weights.sum(axis=1, keepdims=True)
    kernel = np.hanning(2 * LEVEL_FRAMES + 1)
    *sums, total = (
        np.convolve(row, kernel)[LEVEL_FRAMES:-LEVEL_FRAMES]
        for row in (*(over.clip(-20, 20) * weights).sum(axis=1), weights.sum(axis=0))
    )
    return sums / total, total >= np.median(total)


def _fitted(spectra: np.ndarray, k: int, guess: np.ndarray | None) -> tuple[np.ndarray, float]:
    """The logarithm of channel k's gain in each frame, and its cost. Without a guess it is 0."""
    rows, plain = matrices.identity(*spectra.shape[::2]), spectra.copy()
    rng = np.random.default_rng(0)
    log = np.zeros(spectra.shape[1]) if guess is None else guess
    level = (abs(spectra) ** 2).sum(axis=2).min(axis=0)
    is_loud = level >= np.quantile(level, 0.9) / 100
    for model, params, iterations in SCHEDULE:
        plain[k] = spectra[k] * np.exp(-log, dtype=np.float32)[:, None]
        engine = Engine(Mixture(plain), rows)
        models = [model(params, engine.mixture.shape, rng) for _ in rows]
        for _ in range(iterations):
            engine.iterate(models, pairwise_projection)
        rows = engine.mixture.levelled(engine.rows)
        outputs = filter_spectra(rows, plain)
        variance = smooth_bins(abs(outputs) ** 2, 2) + 1e-9
        cost = np.log(variance[:, is_loud]).mean(axis=(1, 2)).sum() + 2 * log[is_loud].mean()
        if guess is not None:
            # Each output's own part of the channel only rescales it, which the Jacobian undoes.
            change = rows[:, k, None] * (plain[k] - matrices.inverse(rows)[k, :, None] * outputs)
            pull = ((change * outputs.conj()).real / (variance + FLOOR)).sum(axis=(0, 2))
            precision = (abs(change) ** 2 / (variance + FLOOR)).sum(axis=(0, 2)) + 1e-3
            log = stepped_curve(OVERSHOOT * pull + precision * log, precision, STEP_COST)
    return log, float(cost - matrices.log_determinant(rows).mean())
