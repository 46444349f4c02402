"""One simulation: files in, a scene's folder out."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bsscli import __version__
from bsscli.audio.reading import open_audio
from bsscli.progress import OnProgress, ignore_progress
from bsscli.simulation import ingredients
from bsscli.simulation import request as defaults
from bsscli.simulation.image_method import room_responses, wall_absorption
from bsscli.simulation.layout import staging_for, write_scene
from bsscli.simulation.mixing import mix
from bsscli.simulation.request import SceneRequest
from bsscli.simulation.room import Room, draw_angles

ANGLE_MARGIN = 0.25  # drawn sources stay half a sector apart


def simulate_files(
    request: SceneRequest,
    folder: Path,
    *,
    force: bool = False,
    on_progress: OnProgress = ignore_progress,
) -> dict[str, Any]:
    """Write the scene, and return the record that is written beside it."""
    rng = np.random.default_rng(request.seed)
    count = len(request.sources)
    room = None if request.responses else _room(request, rng)
    inputs = [*request.sources, *request.responses]
    with ExitStack() as stack:
        files = [stack.enter_context(open_audio(path)) for path in inputs]
        rate = ingredients.scene_rate(files)
        if room:
            microphones = room.microphones
            ingredients.check_response_size(room.longest_path_seconds * rate * count * microphones)
        else:
            responses = ingredients.read_responses(files[count:], count, request.microphones)
            microphones = responses[0].shape[1]
        sources = ingredients.read_sources(files[:count], request.seconds, microphones)
    notices = [f"{file.name}: {notice}" for file in files for notice in file.notices]
    notices += [
        f"{file.name}: its {file.channels} channels were averaged into one source."
        for file in files[:count]
        if file.channels > 1
    ]
    with staging_for(folder, inputs, on_progress, force=force) as staging:
        if room:
            responses = list(room_responses(room, wall_absorption(room), rate, on_progress))
        levels = request.levels_db or (0.0,) * count
        mixture, images = mix(sources, responses, rng=rng, levels_db=levels, snr_db=request.snr_db)
        record = {
            "version": __version__,
            "sources": [str(path) for path in request.sources],
            "responses": [str(path) for path in request.responses],
            "room": room and asdict(room),
            "sample_rate": rate,
            "length": len(mixture),
            "microphones": microphones,
            "levels_db": levels,
            "snr_db": request.snr_db,
            "seed": request.seed,
            "notices": notices,
        }
        write_scene(staging, mixture, images if request.images else images[..., 0], rate, record)
    return record


def _room(request: SceneRequest, rng: np.random.Generator) -> Room:
    count = len(request.sources)
    distances = request.distances or (defaults.DEFAULT_DISTANCE,)
    return Room(
        size=request.size or defaults.DEFAULT_SIZE,
        t60=defaults.DEFAULT_T60 if request.t60 is None else request.t60,
        microphones=max(count, 2) if request.microphones is None else request.microphones,
        spacing=defaults.DEFAULT_SPACING if request.spacing is None else request.spacing,
        angles=request.angles or draw_angles(count, rng, ANGLE_MARGIN),
        distances=distances * (count // len(distances)),
    )
