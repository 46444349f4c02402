"""Short recordings on disk, and the program run on them: in this process, or as a real one."""

import json
import os
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from scenes import Scene, make_scene
from scipy.signal import lfilter
from typer.testing import CliRunner

from bsscli.cli.app import app
from bsscli.progress import COMPILING

RATE = 8000
QUICK = ("--algo", "auxiva", "--preset", "paper", "--window", "512", "--iterations", "15")
ENDLESS = (*QUICK[:-1], "100000")
PROGRAM = (sys.executable, "-m", "bsscli")


@cache
def short_scene(sources=2, microphones=None, seed=0):
    """With nothing in it that deserves a notice, such as a DC offset."""
    mixture, images, _ = make_scene(sources, microphones, seconds=3, rate=RATE, t60=0.03, seed=seed)
    high_pass = ([1, -1], [1, -0.98])
    return Scene(lfilter(*high_pass, mixture, axis=0), lfilter(*high_pass, images, axis=0), RATE)


def write_take(name, samples=None, *, seed=0, rate=RATE, subtype="FLOAT", **how):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = short_scene(seed=seed).mixture if samples is None else samples
    soundfile.write(os.fsencode(path), samples, rate, subtype, **how)
    return path


def separate(*arguments):
    """Quickly, to the folder `out`, unless the arguments say otherwise."""
    words = ["separate", *QUICK, "-o", "out", *map(str, arguments)]
    return CliRunner().invoke(app, words, catch_exceptions=False)


def start(*arguments, method=QUICK, **popen):
    """`separate` as a process that leads a group of its own, as a shell would start it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [*PROGRAM, "separate", *method, "-o", "out", *arguments]
    return subprocess.Popen(command, start_new_session=True, **pipes, **popen)


def finish(process, stdin=None):
    try:
        out, err = process.communicate(stdin, timeout=120)
    finally:
        process.kill()
    messages = err.decode().replace(f"{COMPILING}.\n", "")  # said by whichever test runs first
    code = process.returncode
    # Python ends by the signal if it came during an `exec`. A shell reports 130 for that too.
    if code == -signal.SIGINT and "Interrupted." in messages:
        code = 130
    return subprocess.CompletedProcess(process.args, code, out.decode(), messages)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


def workspaces(parent="out"):
    return list(Path(parent).glob(".bsscli-*/new"))


def read_run(folder):
    return json.loads(Path(folder, "run.json").read_text())


def read_stems(folder):
    """(sample, source), or (sample, source, channel) for images."""
    paths = [Path(folder, name) for name in read_run(folder)["stems"]]
    return np.stack([soundfile.read(os.fsencode(path))[0] for path in paths], axis=1)


def listing(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def contents(folder):
    """Every file under a folder, hidden ones too."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}
