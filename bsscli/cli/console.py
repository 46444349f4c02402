"""The terminal: results to stdout, everything else to stderr, and users' text kept as text."""

import json
from collections.abc import Mapping

from rich.console import Console, RenderableType
from rich.text import Text

from bsscli.text import visible

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130  # exit codes; success is 0

# Neither is given a file, so each follows sys.stdout or sys.stderr when those are replaced.
stdout = Console(highlight=False)
stderr = Console(stderr=True, highlight=False)


def plain(text: object, style: str = "") -> Text:
    """Text that shows as it is: no markup, and an escape for whatever a terminal would obey."""
    shown = visible(str(text))
    for encoding in {stdout.encoding, stderr.encoding}:
        shown = shown.encode(encoding, "backslashreplace").decode(encoding)
    return Text(shown, style=style)


def print_result(renderable: RenderableType) -> None:
    """Lines of text are never folded, so that a path in one can be copied."""
    stdout.print(
        renderable, markup=False, emoji=False, soft_wrap=isinstance(renderable, str | Text)
    )


def print_json(record: Mapping[str, object]) -> None:
    print(json.dumps(record, allow_nan=False), flush=True)


def print_status(text: str) -> None:
    stderr.print(plain(text), soft_wrap=True)


def print_notice(text: str) -> None:
    _print_labelled(Text("Notice: ", style="yellow"), text)


def print_error(text: str) -> None:
    _print_labelled(Text("Error: ", style="bold red"), text)


def _print_labelled(label: Text, text: str) -> None:
    lines = Text("\n").join(plain(line) for line in text.split("\n"))
    stderr.print(Text.assemble(label, lines), soft_wrap=True)
