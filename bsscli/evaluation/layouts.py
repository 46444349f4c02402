"""Where each of the field's corpora keeps its files, and finding those of a folder."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bsscli.audio.reading import find_audio_files, list_folder


class Layout(NamedTuple):
    """Paths as regular expressions with `_FIELDS` in them. The split's folder may be absent."""

    mixtures: str  # with a group for their kind
    references: dict[str, str]  # by kind

    @property
    def has_own_folders(self) -> bool:
        return self.mixtures.startswith(_OWN_FOLDER)


_SPLIT, _OWN_FOLDER = "{split}/", "{split}/{name}/"
_FIELDS = {
    "split": "(?P<split>.+)",
    "name": "(?P<name>.+)",
    "n": "(?P<source>[0-9]+)",
    "ext": r"\.\w+$",
}
_SONG_MIXTURES = "mixture|linear_mix|linear_mixture"
NUMBERED = Layout(  # wsj0-2mix, also spatialised; WHAM!, WHAMR! and LibriMix
    "{split}/(?P<kind>mix|mix_.+)/{name}{ext}",
    {
        "sources": "{split}/s{n}/{name}{ext}",
        "anechoic": "{split}/s{n}_anechoic/{name}{ext}",
        "reverb": "{split}/s{n}_reverb/{name}{ext}",
    },
)
LAYOUTS = (
    NUMBERED,
    Layout(  # bsscli simulate
        r"{split}/{name}/(?P<kind>mix)\.wav", {"sources": "{split}/{name}/refs/"}
    ),
    Layout(  # SMS-WSJ
        "(?P<kind>observation)/{split}/{name}{ext}",
        {
            "early": "early/{split}/{name}_{n}{ext}",
            "speech_image": "speech_image/{split}/{name}_{n}{ext}",
            "speech_source": "speech_source/{split}/{name}_{n}{ext}",
        },
    ),
    Layout(  # MUSDB18-HQ
        "{split}/{name}/(?P<kind>" + _SONG_MIXTURES + "){ext}",
        {
            "sources": "{split}/{name}/(?!(accompaniment|" + _SONG_MIXTURES + "){ext}).+",
            "accompaniment": "{split}/{name}/(accompaniment|vocals){ext}",
        },
    ),
    Layout(  # SiSEC, whose source images are _sim_
        "{split}/{name}_(?P<kind>mix){ext}", {"sources": "{split}/{name}_sim_{n}{ext}"}
    ),
)
USUAL_KINDS = ("mix", "mixture", "sources", "speech_image")  # chosen without a flag
DRY_KINDS = ("anechoic", "early", "speech_source")  # of references that lack reverberation
ONE_TALKER = "mix_single"  # begins the kinds that hold only the first source, in noise

# For one mixture's files: a name, what such a file is, and the names beside which it is that.
_NOT_SOURCES = (
    (_SONG_MIXTURES, "the mixture", ["vocals"]),
    ("accompaniment", "the sum of bass, drums and other", ["bass", "drums", "other"]),
    (".+_src_[0-9]+", "the dry sound of a source image", [".+_sim_[0-9]+"]),
)


class Entry(NamedTuple):
    """A file of a corpus, and what its path says of it."""

    path: Path
    name: str  # of its mixture
    kind: str
    split: str = ""
    source: str = ""  # its number, where sources have numbers


class Tree:
    """A folder, each part of which is listed once, however many patterns are tried on it."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.folders, self.files = cache(_subfolders), cache(_audio_files)

    def recognise(self, *, may_be_one: bool) -> tuple[list[Entry], list[Entry]]:
        """The mixtures and references of the first layout that fits, of every kind and split.

        With `may_be_one`, the root may be the folder of a single mixture.
        """
        shapes = [(x, _OWN_FOLDER) for x in LAYOUTS if may_be_one and x.has_own_folders]
        shapes += [(layout, _SPLIT) for layout in LAYOUTS]
        shapes += [(layout, "") for layout in LAYOUTS if not self.files(self.root)]
        for layout, absent in shapes:
            mixtures = self._find(layout.mixtures.replace(absent, ""))
            references = self.references(layout, absent) if mixtures else []
            if {entry.name for entry in mixtures} & {entry.name for entry in references}:
                return mixtures, references
        return [], self.references(NUMBERED)

    def references(self, layout: Layout, absent: str = _SPLIT) -> list[Entry]:
        """Vocals alone are no kind: one that has only some of another's files is left out."""
        kinds = [self._find(p.replace(absent, ""), kind) for kind, p in layout.references.items()]
        paths = [{entry.path for entry in entries} for entries in kinds]
        return [
            entry
            for entries, own in zip(kinds, paths, strict=True)
            if not any(own < other for other in paths)
            for entry in entries
        ]

    def _find(self, pattern: str, kind: str = "") -> list[Entry]:
        fields = {"name": self.root.resolve().name, "kind": kind}
        return list(self._walk(self.root, pattern.format(**_FIELDS).split("/"), fields))

    def _walk(self, folder: Path, parts: list[str], fields: dict[str, str]) -> Iterator[Entry]:
        part, *rest = parts
        for path in self.folders(folder) if rest else self.files(folder):
            if match := _match(part, path.name):
                known = fields | {
                    field: text if field == "name" else text.lower()
                    for field, text in match.groupdict().items()
                }
                yield from self._walk(path, rest, known) if any(rest) else [Entry(path, **known)]


def known_non_sources(names: Sequence[str]) -> dict[str, str]:
    """Those of one mixture's files that their corpus does not count as sources, and why."""
    stems = [Path(name).stem for name in names]
    return {
        name: reason
        for pattern, reason, beside in _NOT_SOURCES
        if all(any(_match(other, stem) for stem in stems) for other in beside)
        for name, stem in zip(names, stems, strict=True)
        if _match(pattern, stem)
    }


def _match(pattern: str, name: str) -> re.Match[str] | None:
    return re.fullmatch(pattern, name, re.IGNORECASE | re.DOTALL)


def _subfolders(folder: Path) -> list[Path]:
    return [path for path in list_folder(folder) if path.is_dir()] if _is_open(folder) else []


def _audio_files(folder: Path) -> list[Path]:
    return find_audio_files(folder) if _is_open(folder) else []


def _is_open(folder: Path) -> bool:
    """A folder such as lost+found must not stop the search."""
    return os.access(folder, os.R_OK | os.X_OK) and folder.is_dir()
