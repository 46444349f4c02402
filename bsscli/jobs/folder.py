"""What the progress display announces while a result folder is another run's."""

from bsscli.staging.workspace import WAITING

__all__ = ["WAITING"]
