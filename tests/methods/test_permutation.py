"""Swaps are planted in a separation that is known to be right, and must be found."""

from itertools import permutations

import numpy as np
import pytest
from scenes import make_scene

from bsscli.dsp.stft import Stft
from bsscli.kernels import matrices
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.methods.permutation import solve_permutation
from bsscli.methods.permutation.bins import best_orders
from bsscli.methods.permutation.blocks import order_blocks
from bsscli.methods.permutation.cues import Cues, unit

STFT = Stft(1024, 256, 1024)
BIN_HERTZ = 16000 / STFT.fft_size


def ideal_engine(sources, spacing=0.08, seconds=4):
    """With the least-squares filters from the microphones to the true sources."""
    scene = make_scene(sources, seconds=seconds, t60=0.02, spacing=spacing)
    spectra, truth = STFT.analyse(scene.mixture * 20), STFT.analyse(scene.references)
    mixture = Mixture(spectra)
    cross = np.einsum("mtf,ntf->mnf", spectra, truth.conj())
    rows = matrices.adjoint(matrices.solve(mixture.covariance, cross))
    return Engine(mixture, mixture.levelled(rows))


def share_in_place(engine, right):
    """Of the bins, under the best naming of the sources."""
    matches = (engine.rows[:, None] == right).all(axis=2)  # (place, source, bin)
    naming = matches.sum(axis=2).argmax(axis=1)
    return matches[range(len(right)), naming].all(axis=0).mean()


@pytest.mark.parametrize(
    ("sources", "spacing"), [(2, 0.05), (2, 1.0), (3, 0.08), (3, 0.4), (5, 0.2)]
)
def test_finds_swapped_blocks_and_stray_bins(sources, spacing):
    engine = ideal_engine(sources, spacing)
    right = engine.rows.copy()
    rng = np.random.default_rng(0)
    for bins in [slice(215, None), slice(60, 110), *rng.choice(STFT.bins, 40)]:
        engine.rows[..., bins] = np.roll(engine.rows[..., bins], 1, axis=0)
    assert share_in_place(engine, right) < 0.7
    solve_permutation(engine, BIN_HERTZ)
    assert share_in_place(engine, right) > 0.95


@pytest.mark.parametrize("seconds", [0.4, 1, 4])
def test_leaves_a_right_order_alone(seconds):
    engine = ideal_engine(2, seconds=seconds)
    right = engine.rows.copy()
    solve_permutation(engine, BIN_HERTZ)
    assert share_in_place(engine, right) > 0.97


def planted_cues(delays):
    """Envelopes that say nothing across 3.3 kHz, as between vowels and fricatives."""
    rng = np.random.default_rng(0)
    hertz = np.arange(513) * BIN_HERTZ
    low, high = rng.normal(size=(2, 2, 2000))
    envelopes = np.where(hertz[:, None, None] < 3300, low, high) + rng.normal(size=(513, 2, 2000))
    phases = 2 * np.pi * np.outer(hertz, delays) + rng.normal(0, 1, (513, 2))
    return Cues(unit(envelopes), np.exp(1j * phases)[..., None], BIN_HERTZ)


@pytest.mark.parametrize("delays", [(-1e-4, 1.5e-4), (-2.1e-3, 0.7e-3)], ids=["close", "wide"])
def test_direction_decides_where_envelopes_cannot(delays):
    planted = np.where(np.arange(513)[:, None] * BIN_HERTZ < 3300, [0, 1], [1, 0])
    found = order_blocks(planted_cues(delays), planted)
    assert max((found == [0, 1]).mean(), (found == [1, 0]).mean()) > 0.97


HERTZ = np.arange(513) * BIN_HERTZ
RESPONSES = {
    "reversed": -np.ones(513),
    "all-pass": (700 - 1j * HERTZ) / (700 + 1j * HERTZ),
    "two all-passes": ((1200 - 1j * HERTZ) / (1200 + 1j * HERTZ)) ** 2,
}


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("swapped_from", [3300, np.inf])
def test_direction_decides_whatever_the_microphones_own_phase(response, swapped_from):
    cues = planted_cues((-1e-4, 1.5e-4))
    cues = Cues(cues.envelopes, cues.phasors * RESPONSES[response][:, None, None], BIN_HERTZ)
    planted = np.where(HERTZ[:, None] < swapped_from, [0, 1], [1, 0])
    found = order_blocks(cues, planted)
    assert max((found == [0, 1]).mean(), (found == [1, 0]).mean()) > 0.97


def test_no_evidence_no_change():
    cues = planted_cues((0, 0))
    blank = Cues(cues.envelopes, np.ones_like(cues.phasors), BIN_HERTZ)
    assert (order_blocks(blank, np.tile([0, 1], (513, 1))) == [0, 1]).all()


@pytest.mark.parametrize("sources", [2, 4, 6])
def test_best_orders_equals_trying_them_all(sources):
    scores = np.random.default_rng(0).normal(size=(5, sources, sources))
    for score, order in zip(scores, best_orders(scores), strict=True):
        best = max(permutations(range(sources)), key=lambda o: score[range(sources), o].sum())
        assert tuple(order) == best
