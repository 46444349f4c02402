"""pyroomacoustics, ssspy and torchiva, from samples to samples. It imports nothing of bsscli.

Run as a script, it is the least that a user of pyroomacoustics' ILRMA would write:

    python benchmarks/peers.py MIXTURE.wav STEMS.wav
"""

import sys

import numpy as np
from scipy.signal import istft, stft


def separate_with(
    peer: str,
    algo: str,
    mixture: np.ndarray,
    window: int,
    sources: int,
    *,
    bases: int = 2,
    taper: str = "hann",
    iterations: int = 100,
) -> np.ndarray:
    """(sample, channel) to (sample, source), with a hop of a quarter.

    `algo` is "laplace" or "gauss" for AuxIVA, or "ilrma".
    """
    if (peer, algo) != ("pyroomacoustics", "gauss"):  # only its OverIVA takes spare microphones
        mixture = mixture[:, :sources]
    framing = {"window": taper, "nperseg": window, "noverlap": window - window // 4}
    spectra = stft(mixture.T, **framing)[2]  # (channel, bin, frame)
    # The peers' floors are absolute, so give them spectra at the level they expect.
    gain = np.sqrt(np.mean(abs(spectra) ** 2))
    separated = PEERS[peer](spectra / gain, algo, sources, bases, iterations)
    return istft(gain * separated, **framing)[1].T[: len(mixture)]


def _pyroomacoustics(
    spectra: np.ndarray, algo: str, sources: int, bases: int, iterations: int
) -> np.ndarray:
    from pyroomacoustics import bss

    frames_first = np.ascontiguousarray(spectra.T)
    if algo == "ilrma":
        np.random.seed(0)  # noqa: NPY002  (it draws from the global generator)
        return bss.ilrma(frames_first, n_iter=iterations, n_components=bases, proj_back=True).T
    return bss.auxiva(frames_first, n_src=sources, n_iter=iterations, model=algo).T


def _ssspy(spectra: np.ndarray, algo: str, sources: int, bases: int, iterations: int) -> np.ndarray:
    from ssspy.bss.ilrma import GaussILRMA
    from ssspy.bss.iva import AuxGaussIVA, AuxLaplaceIVA

    if algo == "ilrma":
        method = GaussILRMA(bases, record_loss=False, rng=np.random.default_rng(0))
    else:
        method = (AuxGaussIVA if algo == "gauss" else AuxLaplaceIVA)(record_loss=False)
    return method(spectra, n_iter=iterations)


def _torchiva(
    spectra: np.ndarray, algo: str, sources: int, bases: int, iterations: int
) -> np.ndarray:
    """Its ISS, in float32 and with its default model: Laplace AuxIVA."""
    from unittest.mock import Mock

    import torch

    # Only its neural models need torchaudio, whose last build does not load with newer PyTorch.
    for name in ("torchaudio", "torchaudio.transforms"):
        sys.modules.setdefault(name, Mock())
    import torchiva

    method = torchiva.T_ISS(n_iter=iterations, n_taps=0, n_delay=0, proj_back_mic=0)
    with torch.inference_mode():
        return method(torch.from_numpy(np.ascontiguousarray(spectra, np.complex64))).numpy()


PEERS = {"pyroomacoustics": _pyroomacoustics, "ssspy": _ssspy, "torchiva": _torchiva}

if __name__ == "__main__":
    import soundfile

    samples, rate = soundfile.read(sys.argv[1])
    stems = separate_with("pyroomacoustics", "ilrma", samples, 4096, samples.shape[1], bases=10)
    soundfile.write(sys.argv[2], stems, rate, subtype="FLOAT")
