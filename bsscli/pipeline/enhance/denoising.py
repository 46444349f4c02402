"""Suppresses steady noise, by a Wiener gain for each frame and bin."""

from functools import partial

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.processors import Processed
from bsscli.dsp.spans import is_digital_silence
from bsscli.dsp.stft import Stft
from bsscli.errors import option
from bsscli.kernels.threads import parallel_map, worker_threads
from bsscli.methods.wiener import wiener_gain
from bsscli.pipeline.enhance.noise_tracking import Noise
from bsscli.recording import Recording

WINDOW_SECONDS = 0.064
FINE_HERTZ, COARSE_BINS = 4000, 6  # above the harmonics of speech, so many bins share a gain
GAIN_REACH = 16  # frames each way that a gain depends on, at most
SUSPECT_LOSS = 0.4  # share of a sound's power; a talker loses this much only in very loud noise


def denoised(sounds: Recording, noise: Noise) -> Recording:
    """The first channels are those whose noise was measured. Any more take their gains in turn."""
    stft = Stft.of_about(WINDOW_SECONDS * sounds.sample_rate, overlap=4)
    fine = min(round(FINE_HERTZ * stft.window / sounds.sample_rate), stft.bins)
    process = partial(_denoise, stft, np.r_[:fine, fine : stft.bins : COARSE_BINS], noise)
    return Processed(sounds, process, context=stft.window + GAIN_REACH * stft.hop, hop=stft.hop)


def about_denoising(before: np.ndarray, after: np.ndarray, name: str) -> list[str]:
    """A notice if much of any channel of (sample, channel) went as noise. `name` names them."""
    gain = peak_gain(before)
    had, kept = (np.square(samples / gain).sum(axis=0) for samples in (before, after))
    loss = np.max(1 - kept[had > 0] / had[had > 0], initial=0)
    if loss < SUSPECT_LOSS:
        return []
    return [
        f"{option('denoise', True)} removed {loss:.0%} of the power of {name}. Sound that never "
        "pauses, such as dense music, counts as noise: if you wanted it, leave the option out."
    ]


def _denoise(
    stft: Stft, firsts: np.ndarray, noise: Noise, block: np.ndarray, start: int
) -> np.ndarray:
    """`firsts` are the first bins of the groups that share a gain."""
    widths, scale = np.diff(firsts, append=stft.bins), peak_gain(block)
    middles = start + stft.middles(stft.frames(len(block)))
    noises = list(noise.at(middles, (firsts + (widths - 1) / 2) / stft.fft_size))
    result = np.empty(block.shape, order="F")

    def denoise(sound: int) -> None:
        for column in range(sound, block.shape[1], len(noises)):
            spectrum = stft.analyse(block[:, [column]] / scale)
            if column == sound:
                power = np.add.reduceat(abs(spectrum[0]) ** 2, firsts, axis=1) / widths
                unwanted = (noises[sound] / scale**2).astype(np.float32)
                gain = np.repeat(wiener_gain(power.astype(np.float32), unwanted), widths, axis=1)
            is_live = ~is_digital_silence(block[:, column], shortest=stft.hop)
            result[:, column] = stft.synthesise(gain * spectrum, len(block))[:, 0] * (
                is_live * scale
            )

    with worker_threads():
        parallel_map(denoise, range(len(noises)))
    return result
