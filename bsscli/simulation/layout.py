"""What a scene's folder holds, and replacing it. It has `mix.wav` only while it is whole."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bsscli.audio.writing import cannot_write, write_audio
from bsscli.errors import OutputError
from bsscli.progress import OnProgress
from bsscli.staging.workspace import tidied, workspace_for

MIXTURE_FILE = "mix.wav"
REFERENCE_FOLDER = "refs"
RECORD_FILE = "scene.json"
_REFERENCE_NAME = re.compile(r"source_[0-9]+\.wav")


def is_scene(folder: Path) -> bool:
    return (folder / MIXTURE_FILE).is_file() and (folder / REFERENCE_FOLDER).is_dir()


def reference_file(index: int) -> str:
    return f"{REFERENCE_FOLDER}/source_{index + 1}.wav"


@contextmanager
def staging_for(
    folder: Path, inputs: Sequence[Path], on_progress: OnProgress, *, force: bool
) -> Iterator[Path]:
    """A hidden folder to write a scene to. On success, its contents become `folder`'s scene."""
    for path in (folder, folder / REFERENCE_FOLDER):
        if path.exists() and not path.is_dir():
            raise OutputError(f"{path} is a file, not a folder. Choose another place with -o.")
    try:
        with tidied([folder]), workspace_for(folder, on_progress, in_place=True) as workspace:
            _check_replaceable(folder, inputs, force)
            yield workspace.new
            workspace.publish(_scene_files(workspace.new), replacing=_scene_files(folder))
    except OSError as error:
        raise cannot_write(folder, error) from error


def write_scene(
    folder: Path,
    mixture: np.ndarray,
    references: np.ndarray,
    sample_rate: int,
    record: Mapping[str, object],
) -> None:
    """`references` is (sample, source) or (sample, source, microphone)."""
    (folder / REFERENCE_FOLDER).mkdir()
    for index in range(references.shape[1]):
        write_audio(folder / reference_file(index), references[:, index], sample_rate)
    write_audio(folder / MIXTURE_FILE, mixture, sample_rate)
    (folder / RECORD_FILE).write_text(json.dumps(record, indent=2, allow_nan=False) + "\n")


def _scene_files(folder: Path) -> list[str]:
    """The files that a new scene would replace, the mixture last."""
    found = sorted(path.name for path in (folder / REFERENCE_FOLDER).glob("*.wav"))
    names = [f"{REFERENCE_FOLDER}/{name}" for name in found if _REFERENCE_NAME.fullmatch(name)]
    return [name for name in (*names, RECORD_FILE, MIXTURE_FILE) if (folder / name).exists()]


def _check_replaceable(folder: Path, inputs: Sequence[Path], force: bool) -> None:
    existing = [folder / name for name in reversed(_scene_files(folder))]
    for path in existing:
        if path.is_dir():
            raise OutputError(f"{path} is a folder, not a file. Choose another place with -o.")
        if any(given.exists() and path.samefile(given) for given in inputs):
            raise OutputError(
                f"{path} is an input and would be lost. Choose another place with -o."
            )
    existing += (folder / REFERENCE_FOLDER).glob("[!.]*")  # they would be taken for references
    if existing and not force:
        raise OutputError(
            f"{existing[0]} exists already. Choose another place with -o, or replace the scene "
            "with --force."
        )
