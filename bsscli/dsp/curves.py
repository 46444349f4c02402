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


def presence(evidence: np.ndarray, switch: float) -> np.ndarray:
    """Each frame's chance of a state that lasts, from its log odds alone: forward-backward."""
    odds = np.exp(evidence.clip(-30, 30)).tolist()

    def foreseen(each: list[float]) -> list[float]:
        priors = [1.0]
        for own in each[:-1]:
            known = priors[-1] * own
            priors.append((known * (1 - switch) + switch) / (known * switch + 1 - switch))
        return priors

    total = np.array(odds) * foreseen(odds) * foreseen(odds[::-1])[::-1]
    return np.asarray(total / (1 + total))
