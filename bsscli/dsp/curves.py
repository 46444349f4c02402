"""A curve in time from noisy readings of it, each with its own precision."""

import numpy as np

REWEIGHTINGS = 8


def smooth_curve(pulls: np.ndarray, precisions: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """The `c` that minimises `Σ precision c² - 2 pull c + Σ stiffness (c[t + 1] - c[t])²`.

    A reading `r` pulls with `precision * r`. There is a stiffness for each step between two.
    """
    from scipy.linalg import solveh_banded

    matrix = np.array([precisions, np.append(-stiffness, 0)], float)
    matrix[0, 1:] += stiffness
    matrix[0, :-1] += stiffness
    return np.asarray(solveh_banded(matrix, pulls, lower=True, check_finite=False))


def stepped_curve(pulls: np.ndarray, precisions: np.ndarray, cost: float) -> np.ndarray:
    """The same with `2 cost |c[t + 1] - c[t]|` as the penalty: total variation denoising.

    It stays level until the readings prove a change, and then follows even a sudden one.
    """
    steps = np.full(len(pulls) - 1, 1e-2)
    for _ in range(REWEIGHTINGS):
        curve = smooth_curve(pulls, precisions, cost / (abs(steps) + 1e-5))
        steps = np.diff(curve)
    return curve
