"""Make mixtures for quality.py in conditions that are hard on a separator.

    python benchmarks/harder_cases.py --speech FOLDER --music FOLDER -o build/harder

Each folder holds dry recordings of one source each, 10 s or longer.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cases import Case, write_case
from scipy.signal import resample_poly
from study.corpus import files_under, read_excerpt
from study.methods import RATE

from bsscli.simulation.image_method import room_responses, wall_absorption
from bsscli.simulation.mixing import mix
from bsscli.simulation.room import Room, draw_angles

SECONDS = 10
MUSIC_RATE = 44100


class Condition(NamedTuple):
    group: str
    sources: int
    t60: float = 0.3
    spacing: float = 0.06
    quieter_db: float = 0  # the last source
    silent_share: float = 0  # of the last source, from the start
    snr_db: float = 50


CONDITIONS = [
    *(Condition(f"hall{n}", n, t60) for n in (2, 3) for t60 in (0.6, 0.7, 0.8)),
    *(Condition("wide", n, spacing=d) for n, d in ((2, 0.2), (3, 0.5), (2, 1.0), (3, 1.0))),
    *(Condition("quiet", n, quieter_db=15) for n in (2, 3)),
    *(Condition("pause", n, silent_share=0.5) for n in (2, 3)),
    *(Condition("noisy", n, snr_db=20) for n in (2, 3)),
    *(Condition("music44k", n, spacing=d) for n, d in ((2, 0.06), (2, 0.15), (2, 0.3), (3, 0.15))),
    # Whole bands go astray in only some such rooms, so it takes many to see.
    *(Condition("hall3", 3, t60, d) for t60 in (0.6, 0.7, 0.8) for d in (0.03, 0.04, 0.1)),
]


def make_case(condition: Condition, files: list[Path], rng: np.random.Generator) -> Case:
    count = condition.sources
    chosen = rng.choice(len(files), count, replace=False)
    sources = [read_excerpt(files[index], SECONDS, rng) for index in chosen]
    sources[-1][: int(condition.silent_share * len(sources[-1]))] = 0
    rate = MUSIC_RATE if condition.group == "music44k" else RATE
    room = Room(
        size=tuple(rng.uniform((6, 6, 2.8), (8, 7, 3.4))),
        t60=condition.t60,
        microphones=count,
        spacing=condition.spacing,
        angles=draw_angles(count, rng, margin=0.25),
        distances=tuple(rng.uniform(1.3, 2, count)),
    )
    scene = mix(
        [source if rate == RATE else _with_treble(source) for source in sources],
        list(room_responses(room, wall_absorption(room), rate)),
        rng=rng,
        levels_db=[0] * (count - 1) + [-condition.quieter_db],
        snr_db=condition.snr_db,
    )
    return Case(scene.mixture, scene.images[:, :, 0], rate)


def _with_treble(source: np.ndarray) -> np.ndarray:
    """At the music's rate, with overtones from a rectifier where the 16 kHz source has nothing."""
    source = resample_poly(source, MUSIC_RATE, RATE)
    overtones = np.fft.rfft(np.diff(abs(np.diff(source, prepend=0)), prepend=0))
    overtones[np.fft.rfftfreq(len(source), 1 / MUSIC_RATE) < RATE / 2] = 0
    return source + np.fft.irfft(overtones, len(source))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--speech", type=Path, required=True)
    parser.add_argument("--music", type=Path, required=True)
    parser.add_argument("-o", "--output", type=Path, default=Path("build/harder"))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    speech, music = files_under(options.speech), files_under(options.music)
    for index, condition in enumerate(CONDITIONS):
        files = music if condition.group == "music44k" else speech
        case = make_case(condition, files, np.random.default_rng([options.seed, index]))
        write_case(options.output / f"{condition.group}-{index}.wav", case)


if __name__ == "__main__":
    main()
