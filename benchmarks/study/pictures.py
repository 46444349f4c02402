"""The paper's two illustrations: how power is distributed, and how bands move together."""

import numpy as np
from matplotlib.figure import Figure

import bsscli
from bsscli.dsp.stft import Stft
from study.corpus import read_excerpt
from study.design import Mixture, Settings
from study.methods import COMPARED, RATE
from study.plots import STYLES, grid
from study.trial import draw_scene

STFT = Stft(512, 256, 1024, "hamming")
EDGES_DB = np.arange(-120, 1, 2)


def histograms(settings: Settings) -> Figure:
    scene, _ = draw_scene(Mixture("histograms", 2, 1, condition=1, t60_ms=50), settings)
    references = scene.images[..., 0]
    figure, axes = grid(1, 2, sharey=True)
    for source, ax in enumerate(axes.flat):
        ax.stairs(_density(references[:, source]), EDGES_DB, fill=True, color="0.8", label="Source")
        ax.stairs(_density(scene.mixture[:, 0]), EDGES_DB, color="black", label="Mixture")
        ax.set(
            title=f"Source {source + 1}", xlabel="Power below the maximum (dB)", ylabel="Density"
        )
        ax.label_outer()
    for name in ("AuxIVA", "sIVA", "ILRMA", "sILRMA"):
        stems = COMPARED[name].separate(scene.mixture, settings.iterations)
        for ax, pair in zip(axes.flat, bsscli.evaluate(stems, references).sources, strict=True):
            density = _density(stems[:, pair.estimate])
            ax.plot(EDGES_DB[1:] - 1, density, label=name, **STYLES[name])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def band_correlations(settings: Settings) -> Figure:
    """Of a talker, and of the drums or else the first instrument if there is music."""
    corpus = settings.corpus
    drums_first = sorted(corpus.music, key=lambda path: "drum" not in path.name.lower())
    paths = [*drums_first[:1], corpus.speech[0]]
    figure, axes = grid(1, len(paths))
    figure.set_figheight(4.3)
    for ax, path in zip(axes.flat, paths, strict=True):
        power = _power(read_excerpt(path, settings.seconds, np.random.default_rng(settings.seed)))
        band = (0, RATE / 2000)
        image = ax.imshow(np.corrcoef(power.T), origin="lower", extent=band * 2, vmin=0, vmax=1)
        ax.set(xlabel="Frequency (kHz)", ylabel="Frequency (kHz)")
        ax.set_title(path.stem, parse_math=False)
    figure.colorbar(image, ax=axes, label="Correlation of power over time")
    return figure


def _power(signal: np.ndarray) -> np.ndarray:
    """(frame, bin)"""
    return np.abs(STFT.analyse(signal[:, None])[0]).astype(float) ** 2


def _density(signal: np.ndarray) -> np.ndarray:
    power = _power(signal)
    levels = 10 * np.log10(power / power.max() + 1e-30)
    return np.histogram(levels, EDGES_DB)[0] / (levels.size * np.diff(EDGES_DB))
