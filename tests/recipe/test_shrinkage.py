"""Blending keeps a change of the filters where it is real, and undoes it where it is noise."""

import numpy as np
import pytest
from engines import mismatch_db

from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.recipe.shrinkage import blend
from bsscli.recipe.warm_start import anchored_rows, choose_anchors

BINS, FRAMES, REACH = 400, 30, 2
MIXING = np.array([[1, 1], [1j, -0.7j]])
# Both sources as the first microphone hears them: (source, channel, bin).
TRUE_ROWS = np.repeat(np.linalg.inv(MIXING)[:, :, None], BINS, axis=2)


def complex_noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def planted(mixing=MIXING):
    rng = np.random.default_rng(0)
    sources = complex_noise(rng, 2, FRAMES, BINS) * rng.uniform(0.3, 1, (2, FRAMES, 1))
    return sources, Mixture(np.tensordot(mixing, sources, 1).astype("c8"))


def leaky(size):
    """The true rows, with a random part of each source in the other."""
    return TRUE_ROWS + size * complex_noise(np.random.default_rng(1), 2, 1, BINS) * TRUE_ROWS[::-1]


def blended(rows, earlier):
    engine = Engine(planted()[1], rows)
    blend(engine, earlier, np.array([0, 0]), REACH)
    return engine.rows


def test_a_change_that_so_few_frames_cannot_support_is_undone():
    assert mismatch_db(leaky(0.1), TRUE_ROWS) > -25
    assert mismatch_db(blended(leaky(0.1), earlier=TRUE_ROWS), TRUE_ROWS) < -60


def test_each_band_is_decided_on_its_own():
    """Below the middle the long window is noisier; above it, the short one was far off."""
    is_low = np.arange(BINS) < BINS // 2
    rows = blended(np.where(is_low, leaky(0.1), TRUE_ROWS), np.where(is_low, TRUE_ROWS, leaky(1.5)))
    assert mismatch_db(rows[..., :180], TRUE_ROWS[..., :180]) < -60
    assert mismatch_db(rows[..., 220:], TRUE_ROWS[..., 220:]) < -30


@pytest.mark.parametrize("anchors", [(0, 0), (1, 0), (1, 1)])
def test_anchored_rows_give_each_source_as_its_anchor_hears_it(anchors):
    sources, mixture = planted()
    engine = Engine(mixture, TRUE_ROWS * complex_noise(np.random.default_rng(2), 2, 1, BINS))
    rows = anchored_rows(engine, np.array(anchors))
    outputs = np.einsum("nmf,mtf->ntf", rows, np.tensordot(MIXING, sources, 1))
    assert mismatch_db(outputs, MIXING[anchors, (0, 1)][:, None, None] * sources) < -100


@pytest.mark.parametrize(
    ("spill", "reference", "anchors"),
    [(0.5, 0, [0, 0]), (0.5, 1, [1, 1]), (0.1, 0, [0, 1]), (0.1, 1, [0, 1])],
)
def test_the_anchor_is_the_reference_unless_that_barely_hears_the_source(spill, reference, anchors):
    mixing = np.array([[1, spill], [spill, 1]], complex)
    rows = np.repeat(np.linalg.inv(mixing)[:, :, None], BINS, axis=2)
    assert choose_anchors(Engine(planted(mixing)[1], rows), reference).tolist() == anchors
