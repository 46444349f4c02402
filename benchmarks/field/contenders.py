"""bsscli as a user would run it, and for each kind of take the peers that can attempt it."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.fft import next_fast_len
from scipy.optimize import linear_sum_assignment
from scipy.signal import istft, stft

from field.takes import Take, read_signals

ITERATIONS = 30
FASTMNMF_ITERATIONS = 60
WPE_WINDOW, WPE_DELAY, WPE_TAPS = 0.064, 3, 60  # seconds, frames, and taps over all channels
UNSYNCHRONISED = ("recorders", "phones")  # no peer takes files on different clocks

Stems = list[np.ndarray]
OnSpectra = Callable[[np.ndarray, int], np.ndarray]  # (channel, bin, frame) and a source count


def run_bsscli(take: Take, *more: str) -> tuple[Stems, dict]:
    """The stems, and the run's record."""
    with tempfile.TemporaryDirectory() as folder:
        words = [take.command, *take.files, "-o", folder, "--json", "--quiet", *take.flags, *more]
        record = json.loads(subprocess.check_output([sys.executable, "-m", "bsscli", *words]))
        return read_signals([Path(record["folder"], name) for name in record["stems"]]), record


def peers_for(take: Take) -> list[tuple[str, OnSpectra, int]]:
    """Each peer's name, its method, and the window in ms from which to seek its best."""
    if take.group in UNSYNCHRONISED:
        return []
    if take.command == "debleed":
        return [("AuxIVA", _auxiva_at_own_microphones, 1024)]
    if take.sources > take.mixture().shape[1]:
        return [("cACGMM", _cacgmm, 128), ("FastMNMF2", _fastmnmf, 128)]
    return [("WPE and AuxIVA" if "--dereverb" in take.flags else "AuxIVA", _auxiva, 512)]


def run_peer(take: Take, method: OnSpectra, seconds: float) -> Stems:
    signals = take.mixture().T
    if "--dereverb" in take.flags:
        signals = _through_stft(signals, _wpe, WPE_WINDOW * take.rate, take.sources)
    return list(_through_stft(signals, method, seconds * take.rate, take.sources))


def _through_stft(
    signals: np.ndarray, method: OnSpectra, window: float, sources: int
) -> np.ndarray:
    hop = next_fast_len(round(window / 4))
    framing = {"nperseg": 4 * hop, "noverlap": 3 * hop}
    spectra = stft(signals, **framing)[2]
    level = np.sqrt(np.mean(abs(spectra) ** 2))  # the peers' floors are absolute
    return istft(level * method(spectra / level, sources), **framing)[1][:, : signals.shape[1]]


def _auxiva(spectra: np.ndarray, sources: int) -> np.ndarray:
    """pyroomacoustics' Gauss AuxIVA, which is OverIVA where there are microphones to spare."""
    from pyroomacoustics import bss

    return bss.auxiva(spectra.T.copy(), sources, ITERATIONS, model="gauss").T


def _auxiva_at_own_microphones(spectra: np.ndarray, sources: int) -> np.ndarray:
    """Each track takes the output that has the largest share of it, as that track hears it."""
    from pyroomacoustics import bss

    outputs, demixing = bss.auxiva(
        spectra.T.copy(), sources, ITERATIONS, proj_back=False, model="gauss", return_filters=True
    )
    mixing = np.linalg.inv(demixing)  # (bin, track, output)
    energy = np.einsum("fmn,fn->mn", abs(mixing) ** 2, (abs(outputs) ** 2).sum(axis=0))
    tracks, own = linear_sum_assignment(energy / energy.sum(axis=1, keepdims=True), maximize=True)
    return (outputs[:, :, own] * mixing[:, tracks, own]).T


def _cacgmm(spectra: np.ndarray, sources: int) -> np.ndarray:
    from ssspy.bss.cacgmm import CACGMM

    method = CACGMM(n_sources=sources, record_loss=False, rng=np.random.default_rng(0))
    return method(spectra, n_iter=ITERATIONS)


def _fastmnmf(spectra: np.ndarray, sources: int) -> np.ndarray:
    from pyroomacoustics import bss

    np.random.seed(0)  # noqa: NPY002  (it draws from the global generator)
    return bss.fastmnmf2(spectra.T.copy(), sources, FASTMNMF_ITERATIONS).T


def _wpe(spectra: np.ndarray, sources: int) -> np.ndarray:
    from nara_wpe.wpe import wpe_v8

    taps = max(10, WPE_TAPS // len(spectra))
    return wpe_v8(spectra.swapaxes(0, 1), taps=taps, delay=WPE_DELAY).swapaxes(0, 1)
