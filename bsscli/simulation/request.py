"""What the user asks of a scene, checked before any work."""

from dataclasses import dataclass
from pathlib import Path

from bsscli.errors import OptionError

DEFAULT_SIZE = (8.0, 8.0, 3.0)
DEFAULT_T60 = 0.3
DEFAULT_SPACING = 0.05
DEFAULT_DISTANCE = 1.5
MAX_DECIBELS = 200
MAX_COUNT = 32  # of sources, and of microphones


@dataclass(frozen=True, kw_only=True)
class SceneRequest:
    """None and () ask for the default."""

    sources: tuple[Path, ...]
    responses: tuple[Path, ...] = ()  # in place of a computed room
    size: tuple[float, ...] = ()
    t60: float | None = None
    microphones: int | None = None
    spacing: float | None = None
    angles: tuple[float, ...] = ()
    distances: tuple[float, ...] = ()
    levels_db: tuple[float, ...] = ()
    snr_db: float | None = None
    seconds: float | None = None
    seed: int = 0
    images: bool = False

    def __post_init__(self) -> None:
        geometry = {
            "--room": self.size,
            "--t60": self.t60,
            "--spacing": self.spacing,
            "--angles": self.angles,
            "--distance": self.distances,
        }
        given = [flag for flag, value in geometry.items() if value not in (None, ())]
        if self.responses and given:
            raise OptionError(f"--rir brings its own room: leave out {', '.join(given)}.")
        for noun, count in (("sources", len(self.sources)), ("microphones", self.microphones)):
            if count is not None and not 1 <= count <= MAX_COUNT:
                raise OptionError(f"A scene has 1 to {MAX_COUNT} {noun}, not {count}.")
        if self.seed < 0:
            raise OptionError(f"--seed is 0 or more, not {self.seed}.")
        self._check_count("--angles", self.angles, (0,))
        self._check_count("--levels", self.levels_db, (0,))
        self._check_count("--distance", self.distances, (0, 1))
        if not all(abs(angle) <= 360 for angle in self.angles):
            raise OptionError("--angles are in degrees, between -360 and 360.")
        if not all(abs(level) <= MAX_DECIBELS for level in (*self.levels_db, self.snr_db or 0)):
            raise OptionError(f"--levels and --snr are in dB, at most {MAX_DECIBELS} either way.")
        if self.seconds is not None and not self.seconds > 0:
            raise OptionError(f"--duration is in seconds and over 0, not {self.seconds:g}.")

    def _check_count(self, flag: str, values: tuple[float, ...], also: tuple[int, ...]) -> None:
        if len(values) not in (len(self.sources), *also):
            raise OptionError(
                f"{flag} needs a value for each source, with commas between: "
                f"{len(self.sources)}, not {len(values)}."
            )
