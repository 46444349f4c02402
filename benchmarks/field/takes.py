"""A scene on disk, and the score of stems that were made from it.

A take's folder holds `track_N.wav`, which the user would have; `refs/`, what each stem should be;
`untouched/`, what they would use for it without separating; and `case.json`, the command to run.
"""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from fast_bss_eval.numpy import sdr

from bsscli.audio.reading import find_audio_files
from field.scenes import Scene


def write_take(folder: Path, scene: Scene) -> None:
    parts = {
        "track": scene.tracks,
        "refs/source": scene.references,
        "untouched/source": scene.untouched,
    }
    for prefix, signals in parts.items():
        (folder / prefix).parent.mkdir(parents=True, exist_ok=True)
        for number, samples in enumerate(signals, 1):
            soundfile.write(folder / f"{prefix}_{number}.wav", samples, scene.rate, "FLOAT")
    plan = {"command": scene.command, "flags": scene.flags, "lost": scene.lost}
    (folder / "case.json").write_text(json.dumps(plan))


@dataclass(frozen=True)
class Take:
    folder: Path
    command: str
    flags: list[str]
    lost: list[float]  # from and to which second nothing is scored

    @classmethod
    def at(cls, folder: Path) -> "Take":
        return cls(folder, **json.loads((folder / "case.json").read_text()))

    @property
    def group(self) -> str:
        return self.folder.name.split("-")[0]

    @property
    def files(self) -> list[Path]:
        return find_audio_files(self.folder)

    @property
    def rate(self) -> int:
        return soundfile.info(self.files[0]).samplerate

    @property
    def sources(self) -> int:
        return len(find_audio_files(self.folder / "refs"))

    def mixture(self) -> np.ndarray:
        """All channels side by side, as long as the first file."""
        signals = read_signals(self.files)
        return np.column_stack([signal[: len(signals[0])] for signal in signals])

    def gain(self, stems: list[np.ndarray]) -> float:
        """The mean gain in dB over the untouched recording."""
        references, untouched = (
            read_signals(find_audio_files(self.folder / name)) for name in ("refs", "untouched")
        )
        score = _plain_snr if self.command == "debleed" else self._sdr
        return score(references, stems) - score(references, untouched)

    def _sdr(self, references: list[np.ndarray], stems: list[np.ndarray]) -> float:
        lost = slice(*(int(second * self.rate) for second in self.lost))
        truth, found = (np.delete(signals, lost, axis=1) for signals in (references, stems))
        dither = 1e-7 * np.random.default_rng(0).standard_normal(found.shape)  # it fails on copies
        return float(sdr(truth, found + dither).mean())


def read_signals(paths: list[Path]) -> list[np.ndarray]:
    return [soundfile.read(path)[0] for path in paths]


def _plain_snr(references: list[np.ndarray], tracks: list[np.ndarray]) -> float:
    """Forgives nothing, since a cleaned track must keep its place, level and timing."""
    pairs = zip(references, tracks, strict=True)
    return float(np.mean([10 * np.log10(np.sum(r**2) / np.sum((t - r) ** 2)) for r, t in pairs]))
