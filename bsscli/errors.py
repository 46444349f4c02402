"""The one error family. A message is a line or two that name the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_called_from_python = ContextVar("called_from_python", default=False)


class BsscliError(Exception):
    """Anything that bsscli refuses or fails to do."""


class OptionError(BsscliError, ValueError):
    """An option or parameter is wrong, whatever the recording."""


class InputError(BsscliError, ValueError):
    """A recording cannot be read, separated or scored."""


class OutputError(BsscliError):
    """A result cannot be written."""


class MissingExtraError(BsscliError):
    """A feature needs an optional dependency that is not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(feature, extra)

    def __str__(self) -> str:
        feature, extra = self.args
        return (
            f"{feature} needs the '{extra}' extra. "
            f'Install bsscli again with it. In a clone, run: pip install ".[{extra}]"'
        )


@contextmanager
def python_wording() -> Iterator[None]:
    """Inside it, messages name Python's arguments instead of the command's flags."""
    token = _called_from_python.set(True)
    try:
        yield
    finally:
        _called_from_python.reset(token)


def worded(*, command: str, python: str) -> str:
    """The text for whichever of the two was called."""
    return python if _called_from_python.get() else command


def option(name: str, value: object = None) -> str:
    """An option as the caller would type it: `--ref-mic 2` or `ref_mic=2`."""
    flag = f"--{name.replace('_', '-')}"
    if value is None:
        return worded(command=flag, python=f"{name}=")
    return worded(command=flag if value is True else f"{flag} {value}", python=f"{name}={value!r}")
