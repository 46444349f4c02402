"""What the study keeps of one separation: the scores of `bsscli compare`, and two of its own."""

from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from bsscli.dsp.stft import Stft
from bsscli.evaluation.summary import Trial

MEASURES = {
    "sdr_improvement": "SDR improvement",
    "sir_improvement": "SIR improvement",
    "sar": "SAR",
    "images_sdr_improvement": "Images SDR improvement",
    "histogram_distance": "Distance from the source's histogram",
}
STFT = Stft(512, 256, 1024, "hamming")

Row = dict[str, Any]


def measured(trial: Trial, mixture: Path) -> Row:
    """By two metrics, at the first microphone.

    The paper's equations are those of `images`, but its tables fit `sources`, whose SDR follows
    from SIR and SAR: theirs does so within 0.6 dB at every T60.
    """
    references, stems = (
        np.array([soundfile.read(row[side])[0] for row in trial.scores["sources"]])
        for side in ("reference", "estimate")
    )
    # On one channel the images SDR is a plain signal-to-error ratio; no projection is needed.
    recorded = soundfile.read(mixture)[0][:, 0]
    before, after = (np.linalg.norm(x - references, axis=1) for x in (recorded, stems))
    # The area between two cumulative histograms is the mean gap between their sorted values.
    gaps = [
        abs(sorted_levels(a) - sorted_levels(b)) for a, b in zip(references, stems, strict=True)
    ]
    means = {
        **trial.scores["mean"],
        "images_sdr_improvement": float(np.mean(20 * np.log10(before / after))),
        "histogram_distance": float(np.mean(gaps)),
    }
    return {**{measure: means[measure] for measure in MEASURES}, "seconds": trial.seconds}


def power_of(signal: np.ndarray) -> np.ndarray:
    """(frame, bin)"""
    return np.abs(STFT.analyse(signal[:, None])[0]).astype(float) ** 2


def sorted_levels(signal: np.ndarray) -> np.ndarray:
    """Every point's power in dB below the largest: what the paper's histograms count."""
    power = np.sort(power_of(signal), axis=None)
    return 10 * np.log10(power / power[-1] + 1e-12)
