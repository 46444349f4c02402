"""Drawing the study's mixtures."""

import math
from collections import Counter
from pathlib import Path

import numpy as np

from bsscli.simulation.image_method import room_responses, wall_absorption
from bsscli.simulation.mixing import Scene, mix
from bsscli.simulation.room import SPEED_OF_SOUND, Room, draw_angles
from study.corpus import Corpus, read_excerpt, read_microphones
from study.design import HARDSHIPS, SPACINGS, Hardship, Mixture, Settings
from study.methods import RATE


def draw_scene(mixture: Mixture, settings: Settings) -> tuple[Scene, list[Path]]:
    """Depends on nothing but the mixture's name, the settings and the corpus."""
    name = mixture._replace(hardship=None).name  # every hardship meets the same mixtures
    rng = np.random.default_rng([settings.seed, *name.encode(errors="replace")])
    corpus, count = settings.corpus, mixture.sources
    if mixture.recordings:
        files = [corpus.recordings[int(place)] for place in mixture.recordings.split("+")]
        heard = [read_microphones(file, count) for file in files]
        images = np.stack([image[: min(map(len, heard))] for image in heard], axis=1)
        return Scene(images.sum(axis=1), images), files
    if mixture.room:
        files = _choose(corpus.music, count, rng)
        sectors = np.array_split(np.array(corpus.rooms[mixture.room]), count)
        responses = [read_microphones(rng.choice(sector), count) for sector in sectors]
    else:
        files = _draw_talkers(mixture, corpus, rng)
        room = Room(
            size=(8, 8, 3),
            t60=mixture.t60_ms / 1000,
            microphones=count,
            spacing=SPACINGS[mixture.condition],
            angles=draw_angles(count, rng, margin=0),
            distances=(2,) * count,
        )
        responses = list(room_responses(room, WALLS[settings.walls](room), RATE))
    sources = [read_excerpt(file, settings.seconds, rng) for file in files]
    snr_db, share = HARDSHIPS[mixture.hardship] if mixture.hardship else Hardship()
    length = int(share * min(len(source) for source in sources))
    return mix([source[:length] for source in sources], responses, rng=rng, snr_db=snr_db), files


def formula_absorption(room: Room) -> float:
    """Sabine's, as in the paper, and Eyring's where that exceeds 1 (under 138 ms in its room)."""
    if room.t60 == 0:
        return 1.0
    mean_free_path = 2 / sum(1 / side for side in room.size)  # 4 x volume / surface
    sabine = 6 * math.log(10) * mean_free_path / (SPEED_OF_SOUND * room.t60)
    return sabine if sabine <= 1 else 1 - math.exp(-sabine)


WALLS = {"sabine": formula_absorption, "calibrated": wall_absorption}


def _draw_talkers(mixture: Mixture, corpus: Corpus, rng: np.random.Generator) -> list[Path]:
    genders = Counter(mixture.genders or rng.choice(corpus.gender_groups(mixture.sources)))
    files = [
        file
        for gender, count in genders.items()
        for file in _choose(corpus.talkers(gender), count, rng)
    ]
    return _choose(files, len(files), rng)


def _choose(files: list[Path], count: int, rng: np.random.Generator) -> list[Path]:
    return [files[index] for index in rng.choice(len(files), count, replace=False)]
