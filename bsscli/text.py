"""Users' text, such as file names, made fit for a terminal, a page or a command line."""

import re
import shlex
import sys
import unicodedata

_DIRECTION_CONTROLS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def visible(text: str) -> str:
    """With an escape for each character that would be obeyed instead of shown."""
    if text.isprintable():
        return text
    return "".join(ascii(char)[1:-1] if _is_control(char) else char for char in text)


def quoted(word: str) -> str:
    """As one argument of a command that the user is to paste into their shell."""
    if sys.platform != "win32":
        return shlex.quote(word)
    if re.fullmatch(r"[\w.:/\\-]+", word):
        return word
    # cmd takes only double quotes, which no name can hold. A last backslash would escape them.
    return '"{}"'.format(re.sub(r"(\\+)$", r"\1\1", word))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _is_control(char: str) -> bool:
    return (
        unicodedata.category(char) in {"Cc", "Zl", "Zp"}
        or unicodedata.bidirectional(char) in _DIRECTION_CONTROLS
    )
