"""One mixture: draw it, separate it with every variant, and score the results."""

import math
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import bsscli
from bsscli.kernels.threads import limit_threads
from bsscli.simulation.image_method import room_responses, wall_absorption
from bsscli.simulation.mixing import Scene, mix
from bsscli.simulation.room import SPEED_OF_SOUND, Room, draw_angles
from study.corpus import Corpus, read_excerpt, read_response
from study.design import EXPERIMENTS, SPACINGS, Mixture, Settings
from study.methods import RATE, Variant

MEASURES = {
    "sdr_improvement": "SDR improvement",
    "sir_improvement": "SIR improvement",
    "sar": "SAR",
    "images_sdr_improvement": "Images SDR improvement",
}

Row = dict[str, Any]


def run_trial(mixture: Mixture, settings: Settings) -> list[Row]:
    experiment = EXPERIMENTS[mixture.experiment]
    with limit_threads(1):
        scene, files = draw_scene(mixture, settings)
        results = {
            variant: _score(variant, scene, settings.iterations, experiment.stft)
            for variant in set(experiment.variants.values())  # both sweeps pass through one point
        }
    shared = {**mixture._asdict(), "files": " ".join(file.name for file in files)}
    return [{**shared, "method": name, **results[of]} for name, of in experiment.variants.items()]


def draw_scene(mixture: Mixture, settings: Settings) -> tuple[Scene, list[Path]]:
    """Depends on nothing but the mixture's name, the settings and the corpus."""
    rng = np.random.default_rng([settings.seed, *mixture.name.encode(errors="replace")])
    corpus, count = settings.corpus, mixture.sources
    if mixture.room:
        files = _choose(corpus.music, count, rng)
        sectors = np.array_split(np.array(corpus.rooms[mixture.room]), count)
        responses = [read_response(rng.choice(sector), count) for sector in sectors]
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
    shortest = min(len(source) for source in sources)
    return mix([source[:shortest] for source in sources], responses, rng=rng), files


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


def _score(variant: Variant, scene: Scene, iterations: int, stft: dict[str, int]) -> Row:
    """By two metrics, at the first microphone.

    The paper's equations are those of `images`, but its tables fit `sources`, whose SDR follows
    from SIR and SAR: theirs does so within 0.6 dB at every T60.
    """
    started = time.process_time()
    stems = variant.separate(scene.mixture, iterations, **stft)
    seconds = time.process_time() - started
    references = scene.images[..., 0]
    scores = bsscli.evaluate(stems, references, mixture=scene.mixture)
    if any(source.sdr is None for source in scores.sources):
        raise bsscli.InputError(f"{variant.algo}: {scores.notices[0]}")
    # On one channel the images SDR is a plain signal-to-error ratio; no projection is needed.
    paired = stems[:, [source.estimate for source in scores.sources]]
    before, after = (np.linalg.norm(x - references, axis=0) for x in (scene.mixture[:, :1], paired))
    means = {**scores.mean, "images_sdr_improvement": np.mean(20 * np.log10(before / after))}
    return {**{measure: means[measure] for measure in MEASURES}, "cpu_seconds": seconds}
