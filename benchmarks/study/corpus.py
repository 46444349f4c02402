"""The user's folders of speech, music and measured rooms."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from bsscli import InputError
from bsscli.audio.reading import find_audio_files, list_folder, open_audio
from study.methods import RATE

MOST_SOURCES = 3
GENDERS = ("f", "m")


@dataclass(frozen=True)
class Corpus:
    speech: list[Path]  # one file for each talker
    music: list[Path]  # one file for each instrument
    rooms: dict[str, list[Path]]  # one multichannel response for each source position
    recordings: list[Path]  # real stereo ones, of one talker each, named SEAT_ANYTHING

    @classmethod
    def find(
        cls, speech: Path, music: Path | None, rooms: list[Path], recordings: Path | None
    ) -> "Corpus":
        return cls(
            _enough_files(speech),
            _enough_files(music) if music else [],
            {room.resolve().name: _enough_files(room) for room in rooms},
            _enough_files(recordings) if recordings else [],
        )

    def recorded_pairs(self) -> list[tuple[int, int]]:
        """The places of any two recordings from different seats."""
        seats = [path.stem.partition("_")[0] for path in self.recordings]
        return [(a, b) for a, b in combinations(range(len(seats)), 2) if seats[a] != seats[b]]

    def talkers(self, gender: str) -> list[Path]:
        """Those whose name ends in _f or _m; for any other `gender`, all."""
        if gender not in GENDERS:
            return self.speech
        return [path for path in self.speech if path.stem.lower().endswith(f"_{gender}")]

    def gender_groups(self, sources: int) -> list[str]:
        """Such as "ff", "fm" and "mm", as far as there are talkers; "xx" if there are none."""
        groups = ["f" * (sources - men) + "m" * men for men in range(sources + 1)]
        possible = [
            group
            for group in groups
            if all(group.count(gender) <= len(self.talkers(gender)) for gender in GENDERS)
        ]
        return possible or ["x" * sources]


def read_excerpt(path: Path, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Mono, from a random start; all of the file if it is shorter."""
    with open_audio(path) as file:
        length = min(file.length, round(seconds * file.sample_rate))
        start = int(rng.integers(file.length - length + 1))
        return resample_poly(file.read(start, start + length).mean(axis=1), RATE, file.sample_rate)


def read_microphones(path: Path, microphones: int) -> np.ndarray:
    """Every second microphone if there are enough: 5.66 cm apart in the paper's rooms."""
    with open_audio(path) as file:
        if file.channels < microphones:
            raise InputError(f"{path}: the study needs {microphones} microphones, a channel each.")
        step = 2 if file.channels >= 2 * MOST_SOURCES - 1 else 1
        samples = file.read(0, file.length)[:, : step * microphones : step]
        return resample_poly(samples, RATE, file.sample_rate)


def _enough_files(folder: Path) -> list[Path]:
    files = files_under(folder)
    if len(files) < MOST_SOURCES:
        raise InputError(f"{folder}: the study needs {MOST_SOURCES} audio files, not {len(files)}.")
    return files


def files_under(folder: Path) -> list[Path]:
    inner = [path for path in list_folder(folder) if path.is_dir() and not path.is_symlink()]
    return find_audio_files(folder) + [file for path in inner for file in files_under(path)]
