"""Finds the stretches of a long recording that hold sound from directions not yet heard.

A stretch's signature is its spatial covariance at a spread of frequencies. Its novelty is how much
whitening by the stretches chosen so far raises its power. A talker who is missing from those scores
high however briefly they speak, and less once chosen.
"""

from functools import partial

import numpy as np

from bsscli.dsp.covariance import spatial_covariance
from bsscli.dsp.stft import Stft
from bsscli.dsp.views import Picked
from bsscli.kernels.threads import parallel_stream
from bsscli.progress import OnProgress
from bsscli.recording import Recording

FRAME_SECONDS = 0.2
TOP_FREQUENCY = 5000
BINS = 96
MOST_CHANNELS = 8
QUIET = 0.3  # of the chosen stretches' power; below it, a stretch gains nothing by being quieter
SHORTLIST = 32  # stretches kept in the running, so that memory does not grow with the recording


def most_novel(
    recording: Recording, chosen: list[range], candidates: list[range], on_progress: OnProgress
) -> list[range]:
    """A shortlist of the candidates, each the most novel given `chosen` and those before it."""
    count = min(recording.channels, MOST_CHANNELS)
    recording = Picked(recording, np.linspace(0, recording.channels - 1, count, dtype=int).tolist())
    heard = list(parallel_stream(partial(_signature, recording), chosen))
    shortlist: dict[range, np.ndarray] = {}
    signatures = parallel_stream(partial(_signature, recording), candidates)
    for done, (stretch, signature) in enumerate(zip(candidates, signatures, strict=True), 1):
        shortlist[stretch] = signature
        if len(shortlist) == 4 * SHORTLIST or done == len(candidates):
            shortlist = _best(shortlist, heard)
        on_progress("Choosing an excerpt", done, len(candidates))
    return list(shortlist)


def _signature(recording: Recording, stretch: range) -> np.ndarray:
    """(bin, channel, channel), from the band where speech and instruments are strong."""
    stft = Stft.lasting(FRAME_SECONDS, recording.sample_rate)
    top = stft.window * min(0.5, TOP_FREQUENCY / recording.sample_rate)
    bins = np.linspace(top / 32, top, BINS, dtype=int)
    spectra = stft.analyse_inside(recording.read(stretch.start, stretch.stop))
    return spatial_covariance(spectra[:, :, bins]).transpose(2, 0, 1)


def _best(candidates: dict[range, np.ndarray], heard: list[np.ndarray]) -> dict[range, np.ndarray]:
    stretches, signatures = list(candidates), np.array(list(candidates.values()))
    picks: list[int] = []
    for _ in range(min(SHORTLIST, len(stretches))):
        novelty = _novelty(signatures, np.mean([*heard, *signatures[picks]], axis=0))
        novelty[picks] = -1
        picks.append(int(novelty.argmax()))
    return {stretches[pick]: candidates[stretches[pick]] for pick in picks}


def _novelty(signatures: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """Relative to each stretch's own level. Otherwise a loud stretch would always seem new."""
    channels = heard.shape[1]
    level = np.einsum("fii->f", heard).real
    level = level + 1e-6 * level.mean() + 1e-30
    whitener = np.linalg.inv(heard + 1e-6 * level[:, None, None] * np.eye(channels))
    whitened = abs(np.einsum("fij,sfji->sf", whitener, signatures)) / channels
    own_level = np.einsum("sfii->sf", signatures).real / level
    return np.log1p(whitened / (own_level + QUIET)).sum(axis=1)
