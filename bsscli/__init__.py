"""Blind source separation: several sources on several microphones in, one stem per source out."""

from importlib import import_module
from typing import TYPE_CHECKING

from bsscli.errors import BsscliError, InputError, MissingExtraError, OptionError, OutputError

if TYPE_CHECKING:
    from bsscli.api import Debleeding, Separation, debleed, separate
    from bsscli.evaluation.arrays import Scores, SourceScore, evaluate
    from bsscli.live.stream import Stream
    from bsscli.methods.models.base import SourceModel
    from bsscli.pipeline.render.twins import TrackOutcome
    from bsscli.pipeline.turns import Turn
    from bsscli.spectra import SpectraSeparation, separate_spectra

__version__ = "0.2.0"
__all__ = [
    "BsscliError",
    "Debleeding",
    "InputError",
    "MissingExtraError",
    "OptionError",
    "OutputError",
    "Scores",
    "Separation",
    "SourceModel",
    "SourceScore",
    "SpectraSeparation",
    "Stream",
    "TrackOutcome",
    "Turn",
    "debleed",
    "evaluate",
    "separate",
    "separate_spectra",
]

# Imported on first use, so that `bsscli --help` does not wait for the numerical libraries.
_LAZY_MODULES = {
    "bsscli.api": ("Debleeding", "Separation", "TrackOutcome", "Turn", "debleed", "separate"),
    "bsscli.evaluation.arrays": ("Scores", "SourceScore", "evaluate"),
    "bsscli.live.stream": ("Stream",),
    "bsscli.methods.models.base": ("SourceModel",),
    "bsscli.spectra": ("SpectraSeparation", "separate_spectra"),
}


def __getattr__(name: str) -> object:
    for module, names in _LAZY_MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'bsscli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
