"""A box-shaped room, a line of microphones in it, and sources before them."""

import math
from dataclasses import dataclass

import numpy as np

from bsscli.errors import OptionError

SPEED_OF_SOUND = 343.0  # m/s, as pyroomacoustics has it
MAX_SIDE = 100.0
MAX_T60 = 20
MAX_ORDER = 200  # 11 million image sources, which take about 1.5 GB
CLEARANCE = 0.05  # between a source and a microphone, and between either and a wall
# As shares of the room's size. Off centre, since in a symmetric room reflections come in pairs.
ARRAY_PLACE = (0.48, 0.4, 0.45)


@dataclass(frozen=True, kw_only=True)
class Room:
    """Lengths are in metres. The microphones lie along the width and face into the depth."""

    size: tuple[float, ...]  # width, depth, height
    t60: float  # seconds
    microphones: int
    spacing: float
    angles: tuple[float, ...]  # degrees from straight ahead; 90 is beyond the last microphone
    distances: tuple[float, ...]  # from the middle of the array, one for each angle

    def __post_init__(self) -> None:
        self._check_numbers()
        self._check_places()
        if self.reflection_order > MAX_ORDER:
            longest = math.floor(100 * MAX_ORDER / self._reflections_per_second) / 100
            raise OptionError(
                f"A T60 of {self.t60:g} s takes too much to compute in a room of {self._size}. "
                f"Use at most {longest:g} s, a larger room, or measured responses (--rir)."
            )

    @property
    def microphone_positions(self) -> np.ndarray:
        """(microphone, axis)"""
        offsets = self.spacing * (np.arange(self.microphones) - (self.microphones - 1) / 2)
        return np.multiply(self.size, ARRAY_PLACE) + np.outer(offsets, (1, 0, 0))

    @property
    def source_positions(self) -> np.ndarray:
        """(source, axis)"""
        radians = np.radians(self.angles)
        directions = np.stack([np.sin(radians), np.cos(radians), np.zeros_like(radians)])
        return np.multiply(self.size, ARRAY_PLACE) + (directions * self.distances).T

    @property
    def reflection_order(self) -> int:
        """The most walls that a sound can meet within T60."""
        return math.ceil(self.t60 * self._reflections_per_second)

    @property
    def longest_path_seconds(self) -> float:
        """No response lasts longer: its last reflection goes to and fro along the longest side."""
        return (self.reflection_order * max(self.size) + math.hypot(*self.size)) / SPEED_OF_SOUND

    @property
    def _reflections_per_second(self) -> float:
        return SPEED_OF_SOUND * math.hypot(*(1 / side for side in self.size))

    @property
    def _size(self) -> str:
        return " x ".join(f"{side:g}" for side in self.size) + " m"

    def _check_numbers(self) -> None:
        if len(self.size) != 3 or not all(0 < side <= MAX_SIDE for side in self.size):
            raise OptionError(
                f"A room has three sides, each over 0 and at most {MAX_SIDE:g} m, not {self._size}."
            )
        if not 0 <= self.t60 <= MAX_T60:
            raise OptionError(
                f"T60 is in seconds, from 0 (anechoic) to {MAX_T60}, not {self.t60:g}."
            )
        for length in (self.spacing, *self.distances):
            if not 0 < length <= MAX_SIDE:
                raise OptionError(
                    f"Spacing and distances are over 0 and at most {MAX_SIDE:g} m, not {length:g}."
                )

    def _check_places(self) -> None:
        microphones = self.microphone_positions
        if not self._holds(microphones):
            raise OptionError(
                f"{self.microphones} microphones {self.spacing:g} m apart do not fit in a room of "
                f"{self._size}. Use a smaller spacing or a larger room."
            )
        for index, position in enumerate(self.source_positions):
            source = (
                f"Source {index + 1}, {self.distances[index]:g} m away "
                f"at {self.angles[index]:g} degrees,"
            )
            if not self._holds(position):
                raise OptionError(
                    f"{source} is not inside the room of {self._size}. "
                    "Use a shorter distance or a larger room."
                )
            if np.linalg.norm(microphones - position, axis=1).min() < CLEARANCE:
                raise OptionError(f"{source} touches a microphone. Move it further away.")

    def _holds(self, positions: np.ndarray) -> bool:
        return bool(np.all(np.minimum(positions, self.size - positions) >= CLEARANCE))


def draw_angles(count: int, rng: np.random.Generator, margin: float) -> tuple[float, ...]:
    """One angle in each of `count` equal sectors, kept off its edges by a `margin` share of it."""
    places = (np.arange(count) + rng.uniform(margin, 1 - margin, count)) / count
    return tuple(np.round(180 * places - 90, 1).tolist())
