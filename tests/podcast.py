"""The sample of two talkers with a microphone each, and `bsscli debleed` run in this process."""

import shutil
from pathlib import Path

import numpy as np
import soundfile
from typer.testing import CliRunner

from bsscli.cli.app import app

SAMPLE = Path(__file__).parents[1] / "sample_audio/podcast"
NAMES = ("host.wav", "guest.wav")
RATE = 16000


def read(path):
    return soundfile.read(path)[0]


def write_podcast(folder="."):
    Path(folder).mkdir(exist_ok=True)
    for name in NAMES:
        shutil.copy(SAMPLE / name, folder)


def debleed(*arguments):
    return CliRunner().invoke(app, ["debleed", *map(str, arguments)], catch_exceptions=False)


def gain_in_db(twin, name=None, start=0):
    """How much nearer a twin is to its talker alone than the sample's track of that name."""
    name = name or Path(twin).name
    own = read(SAMPLE / "refs" / name)
    before, after = ((read(path) - own)[start:] for path in (SAMPLE / name, twin))
    return 20 * np.log10(np.linalg.norm(before) / np.linalg.norm(after))
