"""A room's impulse responses by the image method, which pyroomacoustics computes."""

from collections.abc import Iterator

import numpy as np

from bsscli.errors import MissingExtraError
from bsscli.progress import OnProgress, ignore_progress
from bsscli.simulation.room import SPEED_OF_SOUND, Room


def room_responses(
    room: Room, absorption: float, sample_rate: int, on_progress: OnProgress = ignore_progress
) -> Iterator[np.ndarray]:
    """For each source: (sample, microphone). `absorption` is the share of energy a wall takes."""
    pairs = len(room.angles) * room.microphones
    for index, source in enumerate(room.source_positions):
        heard: list[np.ndarray] = []
        for microphone in room.microphone_positions:
            on_progress("computing the room", index * room.microphones + len(heard), pairs)
            heard.append(_response(room, absorption, sample_rate, source, microphone))
        responses = np.zeros((max(map(len, heard)), room.microphones))
        for column, response in enumerate(heard):
            responses[: len(response), column] = response
        yield responses


def _response(
    room: Room, absorption: float, sample_rate: int, source: np.ndarray, microphone: np.ndarray
) -> np.ndarray:
    """One pair at a time: pyroomacoustics keeps every image source once for each microphone."""
    try:
        import pyroomacoustics
    except ImportError as error:
        raise MissingExtraError("Simulating a room without --rir", "simulate") from error

    box = pyroomacoustics.ShoeBox(
        room.size,
        fs=sample_rate,
        materials=pyroomacoustics.Material(absorption),
        max_order=room.reflection_order,
    )
    box.add_source(source)
    box.add_microphone(microphone)
    box.compute_rir()
    return box.rir[0][0]


def wall_absorption(room: Room) -> float:
    """The absorption at which the image method's reflections die away in the room's T60.

    Sabine's and Eyring's formulas assume that sound in every direction meets walls equally often,
    and miss by up to a half here. This follows each direction's own decay instead, and reads the
    slope between -5 and -35 dB from their sum, as a measurement would.
    """
    if room.t60 == 0:
        return 1.0
    steps = (np.arange(32) + 0.5) / 32  # equal steps in height cut a sphere into equal areas
    height, azimuth = (grid.ravel() for grid in np.meshgrid(steps, steps * np.pi / 2))
    radius = np.sqrt(1 - height**2)
    directions = np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height], axis=1)
    walls_per_metre = directions @ (1 / np.array(room.size))
    paths = np.geomspace(1e-2, 1e5, 400)  # metres, if each wall left 1/e of the energy
    remaining = np.exp(-np.outer(paths, walls_per_metre)) @ (1 / walls_per_metre)
    fall_db = -10 * np.log10(remaining / np.sum(1 / walls_per_metre) + 1e-30)
    early, late = np.interp((5, 35), fall_db, paths)
    return float(-np.expm1(-2 * (late - early) / (SPEED_OF_SOUND * room.t60)))
