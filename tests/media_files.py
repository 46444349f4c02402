"""Writing and reading small media files in the current folder."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from bsscli.audio.reading import open_audio

RATE = 16_000
LENGTH = 3 * RATE + 21
PICTURE = "-f lavfi -i color=s=16x16:r=25:d=3"
needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


def sweeps(channels=2, length=LENGTH, rate=RATE):
    """A different one on each channel, so that any shift or swap shows. Exact in 16 bits."""
    time = np.arange(length)[:, None] / rate
    phase = (300 + 400 * np.arange(channels)) * time + 50 * time**2
    return np.round(0.3 * np.sin(2 * np.pi * phase) * 2**15) / 2**15


SAMPLES = sweeps()


def write(name, samples=SAMPLES, rate=RATE, **how):
    if name.endswith(".opus"):
        how |= {"format": "OGG", "subtype": "OPUS"}
    soundfile.write(name, samples, rate, **how)
    return Path(name).read_bytes()


def ffmpeg(arguments):
    subprocess.run(["ffmpeg", "-v", "error", "-y", *arguments.split()], check=True)
    return arguments.split()[-1]


def read(name, data=None):
    if data is not None:
        Path(name).write_bytes(data)
    with open_audio(name) as file:
        return file.read(0, file.length), file.notices


def assert_sounds_like(decoded, original, error=0.1):
    assert decoded.shape == original.shape
    errors = np.linalg.norm(decoded - original, axis=0)
    assert (errors <= error * np.linalg.norm(original, axis=0)).all()
