"""Draws sample.png: the two-talker sample and its stems, as a report shows them.

    python docs/make_sample_picture.py

Needs the `report` extra.
"""

from pathlib import Path

import numpy as np
import soundfile
from matplotlib.figure import Figure
from PIL import Image

import bsscli
from bsscli.recording import ArrayRecording
from bsscli.report.spectrograms import (
    COLOURS,
    RANGE_DB,
    frequency_marks,
    on_one_scale,
    spectrogram,
    time_marks,
)

DOCS = Path(__file__).parent
TITLES = ("mix.wav: two talkers at once", "source_1.wav", "source_2.wav")
PALETTE = 64  # colours: enough for the eye, in a third of the bytes


def draw(levels: np.ndarray, seconds: float, rate: int) -> Figure:
    figure = Figure(figsize=(8.8, 4.6), layout="constrained")
    panels = figure.subplots(len(levels), sharex=True)
    times, frequencies = time_marks(seconds), frequency_marks(rate)
    placement = {"origin": "lower", "extent": (0, 1, 0, 1), "aspect": "auto"}
    for panel, title, track in zip(panels, TITLES, levels, strict=True):
        image = panel.imshow(track, COLOURS, vmin=-RANGE_DB, vmax=0, **placement)
        panel.set_title(title, loc="left", fontsize=10)
        panel.set_xticks(list(times.values()), list(times), fontsize=8)
        panel.set_yticks(list(frequencies.values()), list(frequencies), fontsize=8)
    bar = figure.colorbar(image, ax=panels, aspect=40, pad=0.015, format="{x:.0f} dB")
    bar.ax.tick_params(labelsize=8)
    return figure


def main() -> None:
    mixture, rate = soundfile.read(DOCS.parent / "sample_audio/two_talkers/mix.wav")
    tracks = [mixture[:, 0], *bsscli.separate(mixture, rate).sources.T]
    levels = on_one_scale([spectrogram(ArrayRecording(track[:, None], rate)) for track in tracks])
    path = DOCS / "sample.png"
    draw(levels, len(mixture) / rate, rate).savefig(path, dpi=100)
    with Image.open(path) as picture:
        reduced = picture.convert("RGB").quantize(PALETTE, Image.Quantize.MAXCOVERAGE)
    reduced.save(path, optimize=True)


if __name__ == "__main__":
    main()
