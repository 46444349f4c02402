"""Small engines, and ways to look inside them."""

import numpy as np
from scenes import make_scene

from bsscli.dsp.stft import Stft
from bsscli.kernels.filtering import filter_spectra
from bsscli.methods.catalogue import ALGORITHMS
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.recipe.method import Method


def small_spectra(sources=2, microphones=None):
    """(channel, frame, bin) at mean power 1, with enough noise that no floor comes into play."""
    mixture = make_scene(sources, microphones, seconds=1.5, rate=8000, t60=0.02).mixture
    mixture = mixture + 0.2 * mixture.std() * np.random.default_rng(1).normal(size=mixture.shape)
    spectra = Stft(128, 64, 128).analyse(mixture)[:, 1:-2]
    return spectra / np.sqrt(np.mean(abs(spectra) ** 2, axis=(1, 2), keepdims=True))


def cold_engine(spectra, sources=None):
    mixture = Mixture(spectra)
    return Engine(mixture, mixture.plain_rows(sources or len(spectra)))


def models_for(engine, algo, **params):
    settings = Method(algo=algo, preset="paper", params=params).settings
    model = ALGORITHMS[algo].model
    return [model(settings, engine.mixture.shape, seed) for seed in range(engine.sources)]


def stems_of(engine, spectra):
    """Projected back to the first microphone: (source, frame, bin)."""
    return filter_spectra(
        engine.mixture.projection_back(engine.rows)[0][:, None] * engine.rows, spectra
    )


def mismatch_db(ours, theirs):
    return 10 * np.log10(np.sum(abs(ours - theirs) ** 2) / np.sum(abs(theirs) ** 2) + 1e-30)
