"""The paper's two illustrations: how power is distributed, and how bands move together."""

import numpy as np
from matplotlib.figure import Figure

import bsscli
from study.corpus import read_excerpt
from study.design import Mixture, Settings
from study.measures import power_of, sorted_levels
from study.methods import COMPARED, RATE
from study.mixtures import draw_scene
from study.plots import STYLES, grid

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
        algo, params = COMPARED[name]
        options = {"params": dict(params), "iterations": settings.iterations}
        stems = bsscli.separate(scene.mixture, RATE, algo=algo, preset="paper", **options).sources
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
        power = power_of(read_excerpt(path, settings.seconds, np.random.default_rng(settings.seed)))
        band = (0, RATE / 2000)
        image = ax.imshow(np.corrcoef(power.T), origin="lower", extent=band * 2, vmin=0, vmax=1)
        ax.set(xlabel="Frequency (kHz)", ylabel="Frequency (kHz)")
        ax.set_title(path.stem, parse_math=False)
    figure.colorbar(image, ax=axes, label="Correlation of power over time")
    return figure


def _density(signal: np.ndarray) -> np.ndarray:
    levels = sorted_levels(signal)
    return np.histogram(levels, EDGES_DB)[0] / (levels.size * np.diff(EDGES_DB))
