"""Corpora: folders of mixtures whose sources are known, and of the stems made from them."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bsscli.audio.reading import find_audio_files, list_folder
from bsscli.errors import InputError
from bsscli.simulation.layout import MIXTURE_FILE, REFERENCE_FOLDER

MIXTURE_FOLDER = "mix"
_SOURCE_FOLDER = re.compile(r"s[1-9][0-9]*")


@dataclass(frozen=True)
class Example:
    """One mixture of a corpus, and its true sources."""

    name: str  # unique in its corpus, and fit to name a folder
    mixture: Path | None
    references: tuple[Path, ...]  # files, or one folder of them


def find_examples(folder: Path) -> list[Example]:
    """Those of `mix/ s1/ s2/ ...`, or of `simulate`'s folders; none if it is neither."""
    if sources := _files_by_source(folder):
        return _paired(folder, sources)
    scenes = [path for path in _subfolders(folder) if is_scene(path)]
    return [scene_example(scene) for scene in scenes]


def is_scene(folder: Path) -> bool:
    return (folder / MIXTURE_FILE).is_file() and (folder / REFERENCE_FOLDER).is_dir()


def scene_example(folder: Path) -> Example:
    return Example(folder.resolve().name, folder / MIXTURE_FILE, (folder / REFERENCE_FOLDER,))


def gather_examples(folders: Sequence[Path]) -> list[Example]:
    """From corpora and single scenes together. Each has a mixture, and a name of its own."""
    found = []
    for folder in {os.path.realpath(folder): folder for folder in folders}.values():
        if not folder.exists():
            raise InputError(f"{folder}: no such folder. Check the name.")
        examples = [scene_example(folder)] if is_scene(folder) else find_examples(folder)
        if not examples or not all(example.mixture for example in examples):
            raise InputError(
                f"{folder}: not a corpus. Give a folder with mix/, s1/, s2/ in it, folders that "
                "bsscli simulate wrote, or one mixture with --ref."
            )
        found += examples
    # A file system may not tell Take from take.
    uses: Counter[str] = Counter()
    named = []
    for example in found:
        name = example.name
        while uses[name.casefold()]:
            uses[example.name.casefold()] += 1
            name = f"{example.name}_{uses[example.name.casefold()]}"
        uses[name.casefold()] += 1
        named.append(replace(example, name=name))
    return named


def find_estimates(folder: Path, examples: Sequence[Example]) -> dict[str, list[Path]]:
    """Each example's stems, in `s1/NAME.wav ...` or in a folder `NAME/`. Some may have none."""
    sources = _files_by_source(folder)
    estimates = {}
    for name in (example.name for example in examples):
        if files := [files[name] for files in sources.values() if name in files]:
            estimates[name] = files
        elif (folder / name).is_dir():
            estimates[name] = [folder / name]
    if not estimates:
        raise InputError(
            f"{folder}: no stems of this corpus. For a mixture such as {examples[0].name}, they "
            f"belong in {folder / examples[0].name}, or under that name in s1/, s2/ and so on."
        )
    return estimates


def _paired(folder: Path, sources: dict[Path, dict[str, Path]]) -> list[Example]:
    """A mixture may lack the last sources, as where two- and three-talker ones are together."""
    has_mixtures = (folder / MIXTURE_FOLDER).is_dir()
    mixtures = _files_by_name(folder / MIXTURE_FOLDER) if has_mixtures else {}
    examples = []
    for name in mixtures if has_mixtures else next(iter(sources.values())):
        references = tuple(files[name] for files in sources.values() if name in files)
        needed = list(sources)[: max(len(references), min(2, len(sources)))]
        if lacking := [source for source in needed if name not in sources[source]]:
            raise InputError(
                f"{lacking[0]} has no file named {name}. Each mixture needs its sources under "
                "its own name."
            )
        examples.append(Example(name, mixtures.get(name), references))
    return examples


def _files_by_source(folder: Path) -> dict[Path, dict[str, Path]]:
    sources = (path for path in _subfolders(folder) if _SOURCE_FOLDER.fullmatch(path.name))
    return {source: _files_by_name(source) for source in sources if not is_scene(source)}


def _files_by_name(folder: Path) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for path in find_audio_files(folder):
        if files.setdefault(path.stem, path) != path:
            raise InputError(f"{files[path.stem]} and {path} have one name. Remove one of them.")
    return files


def _subfolders(folder: Path) -> list[Path]:
    return [path for path in list_folder(folder) if path.is_dir()] if folder.is_dir() else []
