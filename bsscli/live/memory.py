"""What a stream has learnt, on disk: NumPy's .npz, without pickle. docs/live.md has the format."""

import json
import os
import tempfile
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from bsscli.errors import InputError, OutputError
from bsscli.live.learner import State
from bsscli.live.setup import Setup

FORMAT = 1
KIND = "bsscli live"


def save(path: Path, setup: Setup, state: State) -> None:
    """The old file stays whole until the new one is."""
    about = np.array(json.dumps({"kind": KIND, "format": FORMAT, **_facts(setup)}))
    target, name = path.resolve(), ""
    try:
        handle, name = tempfile.mkstemp(dir=target.parent, prefix=".bsscli-")
        with os.fdopen(handle, "wb") as file:
            np.savez(file, about=about, **state)  # type: ignore[arg-type]
            file.flush()
            os.fsync(handle)
        Path(name).replace(target)
    except OSError as error:
        raise OutputError(f"{path}: cannot be written: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            Path(name).unlink()


def load(path: Path, setup: Setup, like: State) -> State:
    """Arrays of the same names, shapes and types as in `like`."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
            _check(json.loads(str(stored["about"])), path, setup)
            state = {
                name: stored[name].astype(own.dtype, casting="same_kind")
                for name, own in like.items()
            }
        if all(a.shape == like[name].shape and np.isfinite(a).all() for name, a in state.items()):
            return state
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        pass
    raise InputError(
        f"{path}: it is damaged, or was not written by live mode. "
        "Name another file to start afresh."
    )


def _facts(setup: Setup) -> dict[str, object]:
    return {name: getattr(setup, name) for name in ("mode", "channels", "outputs", "sample_rate")}


def _check(about: dict[str, object], path: Path, setup: Setup) -> None:
    if about["kind"] != KIND:
        raise ValueError(about["kind"])
    if about["format"] != FORMAT:
        raise InputError(f"{path}: it is in format {about['format']}. Upgrade bsscli to read it.")
    for name, value in _facts(setup).items():
        if about[name] != value:
            raise InputError(
                f"{path}: it was learnt with {name.replace('_', ' ')} {about[name]}, not {value}. "
                "Use the same again, or name another file."
            )
