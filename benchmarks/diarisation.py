"""The diarisation error of --labels, beside the loudest microphone. Needs pyannote.metrics.

    python benchmarks/diarisation.py TAKES [TAKES ...] [--only podcast speakers meeting crowded]

The truth is each reference's activity: within 35 dB of its loud frames, with pauses under 0.3 s
closed. The collar is 0.25 s each side of a boundary, and overlaps count.
"""

import argparse
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from field.takes import Take, read_signals
from markdown_table import markdown_table
from pyannote.core import Annotation, Segment, Timeline
from pyannote.database.util import load_rttm
from pyannote.metrics.diarization import DiarizationErrorRate
from scipy import ndimage

from bsscli.audio.reading import find_audio_files

FRAME_SECONDS, RANGE_DB, PAUSE_FRAMES, COLLAR = 0.02, 35, 15, 0.25


def levels(signals: np.ndarray, rate: int) -> np.ndarray:
    """(signal, sample) to dB in (signal, frame)."""
    size = round(FRAME_SECONDS * rate)
    frames = signals[:, : signals.shape[1] // size * size].reshape(len(signals), -1, size)
    return 10 * np.log10(np.mean(frames**2, axis=2) + 1e-20)


def annotation(is_active: np.ndarray) -> Annotation:
    turns = Annotation()
    for speaker, own in enumerate(is_active):
        padded = np.pad(own, PAUSE_FRAMES)
        closed = ndimage.binary_closing(padded, np.ones(PAUSE_FRAMES))[PAUSE_FRAMES:-PAUSE_FRAMES]
        for (run,) in ndimage.find_objects(ndimage.label(closed)[0]):
            turns[Segment(run.start * FRAME_SECONDS, run.stop * FRAME_SECONDS), speaker] = speaker
    return turns


def loudest_microphone(take: Take, range_db: float) -> Annotation:
    own = ndimage.uniform_filter1d(levels(take.mixture().T, take.rate), 11)
    loudest = own.max(axis=0)
    return annotation((own == loudest) & (loudest > np.quantile(loudest, 0.95) - range_db))


def ours(take: Take) -> Annotation:
    with tempfile.TemporaryDirectory() as out:
        command = [take.command, *take.files, *take.flags, "--labels", "-q", "-o", out]
        subprocess.run([sys.executable, "-m", "bsscli", *map(str, command)], check=True)
        (turns,) = load_rttm(next(Path(out).rglob("labels.rttm"))).values()
    return turns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("takes", type=Path, nargs="+")
    parser.add_argument("--only", nargs="+", default=["podcast", "speakers", "meeting", "crowded"])
    options, ranges = parser.parse_args(), (15, 20, 25, 30, 40)
    errors = defaultdict(lambda: defaultdict(lambda: DiarizationErrorRate(collar=2 * COLLAR)))
    for plan in sorted(path for folder in options.takes for path in folder.glob("*/case.json")):
        if (take := Take.at(plan.parent)).group in options.only:
            own = levels(np.array(read_signals(find_audio_files(take.folder / "refs"))), take.rate)
            truth = annotation(own > np.quantile(own, 0.98, axis=1)[:, None] - RANGE_DB)
            whole = Timeline([Segment(0, own.shape[1] * FRAME_SECONDS)])
            errors[take.group]["ours"](truth, ours(take), uem=whole)
            for range_db in ranges:
                errors[take.group][range_db](truth, loudest_microphone(take, range_db), uem=whole)
    rows = [
        [f"`{group}`", f"{abs(own['ours']):.1%}", f"{min(abs(own[r]) for r in ranges):.1%}"]
        for group, own in errors.items()
    ]
    print(markdown_table([["Group", "bsscli", "The loudest microphone"], *rows]), end="")


if __name__ == "__main__":
    main()
