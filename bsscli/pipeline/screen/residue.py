"""Tells whether the difference between two nearly equal signals is sound or only noise.

How closely two channels match does not tell: microphones a centimetre apart can match better than
a copy does after rounding or lossy coding. But between microphones the difference is the sound
itself, so wherever one source has a patch of the spectrogram to itself, it follows that source.
"""

import numpy as np

from bsscli.dsp.stft import Stft

TILE = (6, 6)  # frames and bins


def differ_by_sound(first: np.ndarray, second: np.ndarray, stft: Stft) -> bool:
    pair = np.stack([first + second, first - second], axis=1)
    sound, difference = stft.analyse_inside(pair)
    power, residue = _tiles(abs(sound) ** 2), _tiles(abs(difference) ** 2)
    coherence = _tiles(sound * difference.conj()) / np.sqrt(power * residue + 1e-30)
    audible = power > 1e-4 * power.mean()
    if not audible.any():
        return False
    # Neither too small to trust, nor a band that a coder dropped from one channel.
    plausible = (residue > 1e-6 * power) & (residue < 0.5 * power)

    # Spaced microphones differ in phase, which coders leave alone.
    out_of_phase = plausible & (coherence.imag**2 > 0.4) & (residue > 1e-4 * power)
    # Coincident ones differ in level. So do coded copies, but seldom in a moment's loudest band.
    off_level = plausible & (coherence.real**2 > 0.9)
    loudest = audible & (power > 0.3 * power.max(axis=1, keepdims=True))
    return bool(out_of_phase[audible].mean() > 0.02 or off_level[loudest].mean() > 0.09)


def _tiles(values: np.ndarray) -> np.ndarray:
    for axis, size in enumerate(TILE):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], size), axis=axis)
    return values.astype(np.result_type(values, float))
