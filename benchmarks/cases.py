"""Folders of test mixtures, and an independent judge of stems.

A folder holds GROUP-NAME.wav beside GROUP-NAME.refs/, which has each source as the first
microphone hears it.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from fast_bss_eval.numpy import bss_eval_sources
from scipy.optimize import linear_sum_assignment

from bsscli.audio.reading import find_audio_files
from bsscli.audio.writing import write_audio

BAND_HERTZ, TOP_HERTZ = 250, 7000
NARROW_HERTZ = 50  # a voice's fundamental can go astray alone


class Score(NamedTuple):
    sdr: float  # the mean, by fast_bss_eval
    swapped: float  # the share of bands that came out in the wrong stem
    swapped_energy: float  # the share of the sources' energy that did, in narrow bands


class Case(NamedTuple):
    mixture: np.ndarray  # (sample, channel)
    references: np.ndarray  # (sample, source), at the first microphone
    rate: int


def read_case(path: Path) -> Case:
    mixture, rate = soundfile.read(path)
    files = find_audio_files(path.with_suffix(".refs"))
    return Case(mixture, np.stack([soundfile.read(file)[0] for file in files], axis=1), rate)


def write_case(path: Path, case: Case) -> None:
    folder = path.with_suffix(".refs")
    folder.mkdir(parents=True, exist_ok=True)
    write_audio(path, case.mixture, case.rate)
    for number, reference in enumerate(case.references.T, 1):
        write_audio(folder / f"source_{number}.wav", reference[:, None], case.rate)


def mixture_sdr(case: Case) -> float:
    """What doing nothing scores."""
    unmixed = np.broadcast_to(case.mixture[:, :1], case.references.shape)
    return judge(case, unmixed)[0]


def judge(case: Case, stems: np.ndarray) -> Score:
    dither = 1e-7 * np.random.default_rng(0).standard_normal(stems.shape)  # it fails on copies
    sdr, _, _, pairing = bss_eval_sources(case.references.T, (stems + dither).T)
    truth, found = (
        np.fft.rfft(signals, axis=0) for signals in (case.references, stems[:, pairing])
    )
    bin_hertz = case.rate / len(stems)
    is_swapped, _ = _swapped(truth, found, bin_hertz, BAND_HERTZ)
    is_narrow_swapped, energy = _swapped(truth, found, bin_hertz, NARROW_HERTZ)
    by_energy = (energy * is_narrow_swapped).sum() / energy.sum()
    return Score(float(sdr.mean()), float(is_swapped.any(axis=1).mean()), float(by_energy))


def _swapped(
    truth: np.ndarray, found: np.ndarray, bin_hertz: float, band_hertz: float
) -> tuple[np.ndarray, np.ndarray]:
    """Whether a source is in another's stem, and its energy: each (band, source)."""
    edges = np.arange(0, min(TOP_HERTZ, len(truth) * bin_hertz) + 1, band_hertz) / bin_hertz
    edges = np.ceil(edges).astype(int).clip(max=len(truth) - 1)
    overlaps = np.add.reduceat((truth[:, :, None] * found[:, None].conj()).real, edges)[:-1]
    stems = np.array([linear_sum_assignment(band, maximize=True)[1] for band in overlaps])
    return stems != np.arange(truth.shape[1]), np.add.reduceat(abs(truth) ** 2, edges)[:-1]
