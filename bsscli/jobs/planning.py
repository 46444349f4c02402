"""From the names on the command line to jobs, each with a result folder of its own."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import NamedTuple

from bsscli.audio.raw import STDIN
from bsscli.audio.reading import find_audio_files, list_folder
from bsscli.errors import InputError, OptionError
from bsscli.jobs.job import Job, Request
from bsscli.jobs.record import read_record


class Plan(NamedTuple):
    jobs: list[Job]
    notices: list[str]


def plan_jobs(
    names: Sequence[str],
    output: Path,
    request: Request,
    *,
    stack: bool = False,
    recursive: bool = False,
) -> Plan:
    found = {name: _inputs_at(name, recursive) for name in names}
    inputs = _without_repeats(file for files in found.values() for file in files)
    empty = [_why_empty(name) for name, files in found.items() if not files]
    if not inputs:
        raise InputError(empty[0])

    if stack:
        if len(inputs) < sum(len(found[name]) for name in names):
            raise OptionError("--stack was given a file twice. Name each microphone's file once.")
        is_one_folder = len(names) == 1 and _is_folder(names[0])
        name = _absolute(names[0]).name if is_one_folder else folder_names(inputs[:1], {})[0]
        groups = [(tuple(inputs), output / name)]
    else:
        roots = {file: name for name in found if _is_folder(name) for file in found[name]}
        folders = (output / name for name in folder_names(inputs, roots))
        groups = [((file,), folder) for file, folder in zip(inputs, folders, strict=True)]
    references = [file for path in request.references for file in _reference_files(path)]
    in_folder = _by_folder([*inputs, *references])
    jobs = [
        Job(files, folder, request, frozenset(in_folder[os.path.realpath(folder)]))
        for files, folder in groups
    ]
    return Plan(jobs, empty)


def _inputs_at(name: str, recursive: bool) -> list[str]:
    if not _is_folder(name):
        return [name]
    folder, record = Path(name), read_record(Path(name))
    ours = record.files if record else []
    files = [str(path) for path in find_audio_files(folder) if path.name not in ours]
    for path in list_folder(folder) if recursive else ():
        if path.is_dir() and not path.is_symlink():
            files += _inputs_at(str(path), recursive)
    return files


def _why_empty(name: str) -> str:
    if read_record(Path(name)):
        return f"{name}: holds only the stems of an earlier run. To separate one again, name it."
    has_folders = any(path.is_dir() for path in list_folder(Path(name)))
    remedy = "Name the folder that holds them" + (", or use --recursive" if has_folders else "")
    return f"{name}: no audio files in this folder. {remedy}."


def _without_repeats(inputs: Iterable[str]) -> list[str]:
    first_names: dict[PurePath, str] = {}
    for name in inputs:
        first_names.setdefault(_absolute(name), name)
    return list(first_names.values())


def _reference_files(path: Path) -> list[str]:
    return [str(file) for file in (find_audio_files(path) if _is_folder(str(path)) else [path])]


def _by_folder(files: Iterable[str]) -> dict[str, set[str]]:
    """File names by their real folder. A link counts where it lies and where it leads."""
    names = defaultdict(set)
    for file in files:
        for path in (_absolute(file), PurePath(os.path.realpath(file))):
            names[os.path.realpath(path.parent)].add(path.name)
    return names


def folder_names(inputs: Sequence[str], roots: Mapping[str, str]) -> list[PurePath]:
    """Each input's name without suffix, and as much more as it takes to tell the inputs apart.

    a/mix.wav and b/mix.wav give a/mix and b/mix; mix.wav and mix.flac give mix_wav and mix_flac.
    A file that was found under a folder, its entry in `roots`, keeps its path from there.
    """
    paths = [_absolute("stdin" if name == STDIN else name) for name in inputs]
    namesakes = defaultdict(list)
    for file, path in zip(inputs, paths, strict=True):
        namesakes[path.stem].append(_absolute(roots[file]) if file in roots else path.parent)
    shared = {stem: os.path.commonpath(parents) for stem, parents in namesakes.items()}
    tails = [path.relative_to(shared[path.stem]) for path in paths]

    short_names = [tail.parent / (tail.stem if tail.stem.strip(".") else "_") for tail in tails]
    parents = {parent for name in short_names for parent in name.parents}
    uses = Counter([*short_names, *parents])  # no result may lie inside another
    names = []
    for name, tail in zip(short_names, tails, strict=True):
        if uses[name] > 1:
            name = name.with_name(f"{name.name}_{tail.suffix[1:]}")
            while uses[name]:
                name = name.with_name(f"{name.name}_")
            uses[name] += 1
        names.append(name)
    return names


def _absolute(name: str) -> PurePath:
    return PurePath(os.path.abspath(name))  # noqa: PTH100 (`resolve` would follow links)


def _is_folder(name: str) -> bool:
    return name != STDIN and os.path.isdir(name)  # noqa: PTH112 (never raises, unlike pathlib's)
