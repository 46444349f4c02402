"""Live mode's baselines, written from their papers. Each takes and gives (sample, channel).

Their delay is taken off. It is one window for AuxIVA, and none for the automixer.
"""

import numpy as np
from scipy.signal import istft, lfilter, stft


def online_auxiva(
    heard: np.ndarray, rate: int, *, window: float, memory: float, model: str, own: bool
) -> np.ndarray:
    """Taniguchi, Ono, Kawamura and Sagayama (2014): recursive covariances, and one IP a frame.

    `window` and `memory` are in seconds. With `own`, output n is heard at microphone n.
    """
    size = 4 * round(window * rate / 4)
    framing = {"nperseg": size, "noverlap": size * 3 // 4}
    frames = stft(heard.T, **framing)[2].T  # (frame, bin, channel)
    level = np.sqrt(np.mean(abs(frames) ** 2))
    bins, count = frames.shape[1:]
    eye, kept = np.eye(count), np.exp(-size / 4 / rate / memory)
    rows = np.tile(eye.astype(complex), (bins, 1, 1))
    covariances = np.tile(1e-3 * rows, (count, 1, 1, 1))
    result = np.empty_like(frames)
    for t, frame in enumerate(frames / level):
        x = frame[..., None]
        outer = x * x.conj().swapaxes(1, 2)
        powers = np.mean(abs(rows @ x) ** 2, axis=(0, 2)) + 1e-6
        for n, variance in enumerate(powers if model == "gauss" else np.sqrt(powers)):
            covariances[n] = kept * covariances[n] + (1 - kept) * outer / variance
            w = np.linalg.solve(rows @ (covariances[n] + 1e-9 * eye), eye[None, :, [n]])
            row = w.conj().swapaxes(1, 2)
            rows[:, n] = (row / np.sqrt(abs(row @ covariances[n] @ w)))[:, 0]
        mixing = np.linalg.inv(rows)
        result[t] = (rows @ x)[..., 0] * (mixing.diagonal(0, 1, 2) if own else mixing[:, 0])
    return istft(level * result.T, **framing)[1].T[: len(heard)]


def automixer(heard: np.ndarray, rate: int, *, seconds: float, exponent: float) -> np.ndarray:
    """Dugan's gain sharing: each track's gain is its share of the summed levels."""
    kept = np.exp(-1 / (seconds * rate))
    levels = lfilter([1 - kept], [1, -kept], heard**2, axis=0) ** (exponent / 2) + 1e-100
    return heard * levels / levels.sum(axis=1, keepdims=True)
