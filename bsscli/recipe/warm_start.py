"""Carrying a separation from one window to a longer one, and to a wider band.

Each bin's filter has an arbitrary scale. Before filters are interpolated or compared they are
*anchored*: scaled to give each source as one microphone, its anchor, hears it.
"""

import numpy as np

from bsscli.dsp.stft import Stft
from bsscli.kernels import matrices
from bsscli.kernels.lanes import WIDEST
from bsscli.methods.engine import Engine
from bsscli.methods.mixture import Mixture
from bsscli.methods.updates import pairwise_projection
from bsscli.recipe.local_models import FLOOR, Guided

GUIDED_ITERATIONS = 3
FEW_BINS = 8  # two windows' counts of the bins in one band can differ by this many
REFERENCE_PREFERENCE = 10  # another microphone must hear this many times the power to be an anchor


def start_engine(mixture: Mixture, sources: int, rows: np.ndarray | None) -> Engine:
    """From the `rows` handed over, which may cover fewer bins, or else from the identity."""
    if rows is None:
        return Engine(mixture, mixture.plain_rows(sources))
    if mixture.bins > rows.shape[2] + FEW_BINS:
        rows = _widen(rows, mixture)
    return Engine(mixture, mixture.levelled(with_bins(rows, mixture.bins)))


def regrid(rows: np.ndarray, old: Stft, new: Stft) -> np.ndarray:
    """The response on the new bins of the filters that `rows` amount to on the old ones."""
    if new == old:
        return rows
    size, known = old.fft_size, rows.shape[-1]
    # Overlap-add lets each tap act at two lags, each as much as the tapers overlap at that lag.
    taps, overlap = np.fft.irfft(with_bins(rows, old.bins), size), old.taper_overlap()
    response = np.zeros((*rows.shape[:2], new.fft_size))
    response[..., :size] += taps * overlap[:size]
    response[..., -size:] += taps * overlap[size:]
    bins = new.bins if known == old.bins else (known - 1) * new.fft_size // size + 1
    return np.fft.rfft(response)[..., :bins]


def _widen(rows: np.ndarray, mixture: Mixture) -> np.ndarray:
    """Rows for all bins. The new ones follow the envelopes of the top known octave."""
    sources, _, known = rows.shape
    lowest, first_new = (n // WIDEST * WIDEST for n in (known // 2, known))
    below = Engine(mixture.band(range(lowest, known)), rows[..., lowest:])
    below.demix()
    power = below.power[:sources]
    envelopes = (power / power.mean(axis=1, keepdims=True)).mean(axis=2, keepdims=True)
    models = [Guided({"variance": e + FLOOR}, below.mixture.shape, 0) for e in envelopes]

    mixture = mixture.band(range(first_new, mixture.bins))
    above = Engine(mixture, mixture.plain_rows(sources))
    for _ in range(GUIDED_ITERATIONS):
        above.iterate(models, pairwise_projection)
    return np.concatenate([rows, above.rows[..., known - first_new :]], axis=2)


def with_bins(rows: np.ndarray, bins: int) -> np.ndarray:
    """Cut to `bins`, or filled up with the last one."""
    return rows[..., np.minimum(np.arange(bins), rows.shape[2] - 1)]


def choose_anchors(engine: Engine, ref_mic: int) -> np.ndarray:
    """The microphone at which to hear each source: the reference, unless it barely hears it."""
    mixture, rows = engine.mixture, engine.rows
    power = matrices.output_power(rows, mixture.covariance)
    heard = (abs(mixture.projection_back(rows)) ** 2 * power).sum(axis=2)  # (channel, source)
    heard[ref_mic] *= REFERENCE_PREFERENCE
    return heard.argmax(axis=0)


def anchored_rows(engine: Engine, anchors: np.ndarray) -> np.ndarray:
    """The rows, scaled to give each source as its anchor hears it."""
    mixing = engine.mixture.projection_back(engine.rows)
    return mixing[anchors, np.arange(engine.sources)][:, None] * engine.rows
