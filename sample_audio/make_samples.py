"""Make the sample mixtures again. Needs flite, and bsscli with its `simulate` extra."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from bsscli.audio.writing import write_audio

HERE = Path(__file__).parent
RATE, SECONDS = 16000, 8
SCRIPTS = {  # flite voice -> the second at which each phrase starts -> the phrase
    "slt": {
        0.0: "The ferry leaves at seven.",
        2.6: "Did you pack the blue thermos?",
        5.4: "We might just see the lighthouse.",
    },
    "rms": {
        0.7: "First, toast the spices.",
        3.7: "Add two chopped onions.",
        6.2: "Then let it simmer.",
    },
    "awb": {
        0.2: "Guess what!",
        1.6: "My neighbour keeps bees.",
        4.4: "Last June they swarmed in our plum tree.",
    },
}
SCENES = {
    "two_talkers": {"slt": -35, "rms": 40},  # voice -> degrees
    "three_talkers": {"slt": -50, "rms": 5, "awb": 45},
}
ROOM = "--room 6x5x3 --t60 0.25 --distance 1.2 --spacing 0.05 --snr 50"
TALK = {  # as in SCRIPTS. They take turns, and sometimes cut in
    "slt": {
        0.2: "Welcome back. What got you into bees?",
        5.2: "Really?",
        7.0: "And did you get stung?",
    },
    "rms": {
        2.9: "A swarm moved into our plum tree one summer.",
        8.2: "Only twice, so far.",
    },
}
TALK_SECONDS = 11
# Two microphones 80 cm apart on a table, and a talker 25 cm from each.
TABLE = "--room 5x4x2.7 --t60 0.3 --spacing 0.8 --distance 0.58 --angles=-68,68"
TABLE += " --levels 0,-10 --snr 55 --images"  # levels are at the host's microphone


def speak(voice: str, phrases: dict[float, str], seconds: int, folder: Path) -> Path:
    """One talker's phrases, with the pauses of a conversation between them."""
    path = folder / f"{voice}.wav"
    speech = np.zeros(seconds * RATE)
    for second, phrase in phrases.items():
        subprocess.run(["flite", "-voice", voice, "-t", phrase, "-o", path], check=True)
        spoken, _ = soundfile.read(path)
        start = round(second * RATE)
        speech[start : start + len(spoken)] += spoken
    write_audio(path, speech, RATE)
    return path


def simulate(dry: list[Path], scene: Path, options: str) -> None:
    program = [sys.executable, "-m", "bsscli", "simulate"]
    subprocess.run([*program, *dry, "-o", scene, *options.split()], check=True)


def make_sample(name: str, scratch: Path) -> None:
    talkers, scene = SCENES[name], scratch / name
    dry = [speak(voice, SCRIPTS[voice], SECONDS, scratch) for voice in talkers]
    angles = ",".join(map(str, talkers.values()))
    simulate(dry, scene, f"--angles={angles} {ROOM}")
    for path in scene.rglob("*.wav"):
        target = HERE / path.relative_to(scratch)
        target.parent.mkdir(parents=True, exist_ok=True)
        write_audio(target, *soundfile.read(path), depth="16")  # half the size of float


def make_podcast(scratch: Path) -> None:
    """A file for each microphone. Its reference is its own talker alone, as it hears them."""
    scene, folder = scratch / "podcast", HERE / "podcast"
    simulate([speak(voice, TALK[voice], TALK_SECONDS, scratch) for voice in TALK], scene, TABLE)
    (folder / "refs").mkdir(parents=True, exist_ok=True)
    mixture, _ = soundfile.read(scene / "mix.wav")
    for index, name in enumerate(["host.wav", "guest.wav"]):
        image, _ = soundfile.read(scene / f"refs/source_{index + 1}.wav")
        write_audio(folder / name, mixture[:, index], RATE, depth="16")
        write_audio(folder / "refs" / name, image[:, index], RATE, depth="16")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for name in SCENES:
            make_sample(name, Path(scratch))
        make_podcast(Path(scratch))
