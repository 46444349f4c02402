"""First guesses at which frames are whose. Each is (source, frame, 1), and need not add up to 1.

They fail in different ways, so the fit tries both. Voices find a talker who says little. Clusters
do better where so many talk at once that few frames belong to one.
"""

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.methods.permutation.cues import unit
from bsscli.pipeline.segment.counting import strongest_voices
from bsscli.pipeline.segment.single_source_zones import (
    BAND_BINS,
    MOST_CHANNELS,
    PER_SEGMENT,
    band_means,
    find_zones,
)
from bsscli.recording import Recording

TRIES = 8
CLUSTERING_STEPS = 12
POWER_STEPS = 6
SPARE_AXES = 6


def nearest_frames(stft: Stft, moments: np.ndarray, frames: int) -> np.ndarray:
    """Those of `stft.analyse` whose middles are nearest these samples."""
    return np.round((moments + stft.window / 2) / stft.hop - 1).astype(int).clip(0, frames - 1)


def start_by_voices(excerpt: Recording, stft: Stft, sources: int) -> np.ndarray:
    zones = find_zones(excerpt, max(PER_SEGMENT, sources))
    weights = np.zeros((sources, stft.frames(excerpt.length)), np.float32)
    frames = nearest_frames(stft, zones.moments, weights.shape[1])
    for own, voice in zip(weights, strongest_voices(zones, sources), strict=True):
        np.add.at(own, frames, (voice.novelty[:, :, None] / voice.novelty.max()) ** 2)
    return weights[:, :, None]


def start_by_clusters(spectra: np.ndarray, sources: int, rng: np.random.Generator) -> np.ndarray:
    """Spherical k-means on the main axes of the frames' features. `spectra` are not whitened."""
    spectra = spectra[:MOST_CHANNELS, :, : spectra.shape[2] // BAND_BINS * BAND_BINS]
    power = np.square(abs(spectra)).sum(axis=0) + np.float32(1e-20)
    features = band_means(spectra, 1 / power).reshape(len(power), -1)
    features -= features.mean(axis=0)
    features[power.max(axis=1) < 1e-12 * power.max()] = 0  # digital silence is nobody's
    points = _on_main_axes(features, sources, rng)
    weights = max((_k_means(points, sources, rng) for _ in range(TRIES)), key=np.linalg.norm)
    return (weights / (weights.max(axis=1, keepdims=True) + 1e-20))[:, :, None]


def _on_main_axes(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """By subspace iteration, which is far quicker than finding all axes."""
    basis = rng.standard_normal((len(points), count + SPARE_AXES), np.float32)
    for _ in range(POWER_STEPS):
        basis = np.linalg.qr(points @ (points.T @ basis))[0]
    axes, lengths, _ = np.linalg.svd(basis.T @ points, full_matrices=False)
    return (basis @ axes * lengths)[:, :count].astype(float)


def _k_means(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """(cluster, point): how far each point reaches along its own cluster's direction, else 0."""
    lengths = np.linalg.norm(points, axis=1)
    centres = np.zeros((count, points.shape[1]))
    for n in range(count):  # each starts at a point that is far from those before
        chances = (lengths - (centres[: n or 1] @ points.T).max(axis=0)) ** 2 + 1e-30
        centres[n] = unit(points[rng.choice(len(points), p=chances / chances.sum())])
    for _ in range(CLUSTERING_STEPS):
        along = centres @ points.T
        weights = along.clip(min=0) * (along == along.max(axis=0))
        centres = unit(weights @ points)
    return weights
