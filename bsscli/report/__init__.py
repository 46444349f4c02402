"""report.html, on which to see and hear a result: its files, and what it needs.

The command line asks for these first, so nothing heavy is imported here.
"""

from importlib import import_module

from bsscli.audio.encoding import PREVIEW_SUFFIX
from bsscli.errors import MissingExtraError

REPORT_FILE = "report.html"


def preview_names(stems: int) -> list[str]:
    """The mixture's, then each stem's. No pattern such as `source_*` or `*.wav` matches them."""
    tracks = ["mixture", *(f"stem_{number}" for number in range(1, stems + 1))]
    return [track + PREVIEW_SUFFIX for track in tracks]


def check_installed() -> None:
    try:
        import_module("matplotlib")
    except ImportError:
        raise MissingExtraError("--report", "report") from None
