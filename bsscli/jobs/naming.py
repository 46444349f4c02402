"""Names for result folders and for twins, distinct on every file system."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import PurePath

from bsscli.audio.raw import STDIN


def folder_names(inputs: Sequence[str], roots: Mapping[str, str]) -> list[PurePath]:
    """Each input's name without suffix, and as much more as it takes to tell the inputs apart.

    a/mix.wav and b/mix.wav give a/mix and b/mix; mix.wav and mix.flac give mix_wav and mix_flac.
    A file that was found under a folder, its entry in `roots`, keeps its path from there.
    Names that differ only in letter case count as the same, as they do on macOS and Windows.
    """
    paths = [absolute("stdin" if name == STDIN else name) for name in inputs]
    namesakes = defaultdict(list)
    for file, path in zip(inputs, paths, strict=True):
        base = absolute(roots[file]) if file in roots else path.parent
        namesakes[_folded(_split(path)[0])].append(base)
    depths = {stem: _shared_depth(folders) for stem, folders in namesakes.items()}
    tails = [_tail(path, depths[_folded(_split(path)[0])]) for path in paths]

    stems = [_split(tail)[0] for tail in tails]
    short_names = [
        tail.parent / (stem if stem.strip(".") else "_")
        for tail, stem in zip(tails, stems, strict=True)
    ]
    parents = {_folded(parent) for name in short_names for parent in name.parents}
    uses = Counter([*map(_folded, short_names), *parents])  # no result may lie inside another
    names = []
    for name, tail in zip(short_names, tails, strict=True):
        if uses[_folded(name)] > 1:
            name = name.with_name(f"{name.name}_{_split(tail)[1]}")
            while uses[_folded(name)]:
                name = name.with_name(f"{name.name}_")
            uses[_folded(name)] += 1
        names.append(name)
    return names


def distinct_names(inputs: Sequence[PurePath], wanted: Sequence[str]) -> list[str]:
    """The wanted names, made distinct also where case does not count. `inputs` are absolute.

    Recorders of one make name their files alike, so a/take.wav and b/take.wav keep their folders.
    Of take.wav and take.mp3 in one folder, the second becomes take_mp3.wav.
    """
    names = []
    for path, name in zip(inputs, wanted, strict=True):
        rivals = [p for p, n in zip(inputs, wanted, strict=True) if _folded(n) == _folded(name)]
        levels = zip(*(rival.parent.parts for rival in rivals), strict=False)
        shared = len(list(takewhile(lambda parts: len(set(parts)) == 1, levels)))
        folders = (part.strip(":\\/.") or "_" for part in path.parent.parts[shared:])
        names.append(PurePath(*folders, name))
    taken: set[str] = set()
    # A twin that can have its input's very name chooses first.
    for index in sorted(range(len(names)), key=lambda n: wanted[n] != inputs[n].name):
        ending = inputs[index].suffix[1:]
        while _folded(names[index]) in taken:
            names[index] = names[index].with_stem(f"{names[index].stem}_{ending}")
        taken.add(_folded(names[index]))
    return [name.as_posix() for name in names]


def _split(path: PurePath) -> tuple[str, str]:
    """The name before and after its last dot. pathlib's answer changed in Python 3.14."""
    stem, _, suffix = path.name.rpartition(".")
    return (stem, suffix) if stem and suffix else (path.name, "")


def _shared_depth(folders: Sequence[PurePath]) -> int:
    """How many leading parts they have in common: none, if they are on two drives."""
    try:
        return len(PurePath(os.path.commonpath(folders)).parts)
    except ValueError:
        return 0


def _tail(path: PurePath, depth: int) -> PurePath:
    """The path without its first parts. A drive that is left in becomes a folder's name."""
    drive = re.sub(r"\W+", "_", path.anchor).strip("_")
    return PurePath(*(drive, *path.parts[1:])[depth:])


def _folded(name: str | PurePath) -> str:
    """Equal for names that some file system takes for one."""
    return unicodedata.normalize("NFD", str(name)).casefold()


def absolute(name: str) -> PurePath:
    return PurePath(os.path.abspath(name))  # noqa: PTH100 (`resolve` would follow links)
