"""Blind source separation: several sources on several microphones in, one stem per source out."""

from importlib import import_module
from typing import TYPE_CHECKING

from bsscli.errors import BsscliError, InputError, MissingExtraError, OptionError, OutputError

if TYPE_CHECKING:
    from bsscli.api.debleeding import Debleeding, debleed
    from bsscli.api.separating import Separation, separate
    from bsscli.evaluation.arrays import Scores, SourceScore, evaluate
    from bsscli.methods.models.base import SourceModel
    from bsscli.pipeline.render.twins import TrackOutcome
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
    "TrackOutcome",
    "debleed",
    "evaluate",
    "separate",
    "separate_spectra",
]

# Imported on first use, so that `bsscli --help` does not wait for the numerical libraries.
_LAZY_MODULES = {
    "Separation": "bsscli.api.separating",
    "separate": "bsscli.api.separating",
    "Debleeding": "bsscli.api.debleeding",
    "debleed": "bsscli.api.debleeding",
    "TrackOutcome": "bsscli.pipeline.render.twins",
    "SpectraSeparation": "bsscli.spectra",
    "separate_spectra": "bsscli.spectra",
    "SourceModel": "bsscli.methods.models.base",
    "Scores": "bsscli.evaluation.arrays",
    "SourceScore": "bsscli.evaluation.arrays",
    "evaluate": "bsscli.evaluation.arrays",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'bsscli' has no attribute {name!r}")
    return getattr(import_module(_LAZY_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
