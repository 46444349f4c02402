"""From the names on the command line to jobs, each with a result folder of its own."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import NamedTuple

from bsscli.audio.encoding import PREVIEW_SUFFIXES
from bsscli.audio.raw import STDIN, label
from bsscli.audio.reading import find_audio_files, list_folder
from bsscli.errors import InputError, OptionError
from bsscli.jobs.job import Job, Request
from bsscli.jobs.naming import absolute, folder_names
from bsscli.jobs.record import RECORD_FILE, read_record

_MOST_NAMED = 5  # of the files that a folder's notice says were skipped


class Plan(NamedTuple):
    jobs: list[Job]
    notices: list[str]


class Inputs(NamedTuple):
    files: list[str]  # each once
    notices: list[str]
    roots: dict[str, str]  # for a file that was found, the folder that was named
    has_repeats: bool


def plan_jobs(
    names: Sequence[str],
    output: Path,
    request: Request,
    *,
    stack: bool = False,
    join: bool = False,
    recursive: bool = False,
) -> Plan:
    """A job for each file, or with `stack` or `join` one job for all of them."""
    if stack and join:
        raise OptionError(
            "--join and --stack do not go together. Join each microphone's parts first "
            "(sox PART1.wav PART2.wav WHOLE.wav), and --stack the whole files."
        )
    inputs = find_inputs(names, recursive)
    if stack or join:
        if inputs.has_repeats:
            flag = "--stack" if stack else "--join"
            raise OptionError(f"{flag} was given a file twice. Name each file once.")
        groups = [(tuple(inputs.files), output / take_name(names, inputs.files))]
    else:
        folders = (output / name for name in folder_names(inputs.files, inputs.roots))
        groups = [((file,), folder) for file, folder in zip(inputs.files, folders, strict=True)]
    references = [file for path in request.references for file in _reference_files(path)]
    in_folder = _by_folder([*inputs.files, *references])
    jobs = [
        Job(files, folder, request, frozenset(in_folder[os.path.realpath(folder)]))
        for files, folder in groups
    ]
    return Plan(jobs, inputs.notices)


def plan_takes(names: Sequence[str], output: Path, request: Request) -> Plan:
    """A job for each folder or file. A folder that holds only folders stands for those."""
    takes: dict[str, list[str]] = {}
    notices: list[str] = []
    for given in _without_repeats(names):
        for take in _takes_in(given):
            try:
                found = find_inputs([take])
            except InputError:  # its job fails, and the others go on
                found = Inputs([take], [], {}, has_repeats=False)
            takes[take] = found.files
            notices += found.notices
    # A dot in a folder's name begins no suffix.
    stand_ins = [f"{absolute(take)}.folder" if _is_folder(take) else take for take in takes]
    in_folder, jobs = _by_folder(file for files in takes.values() for file in files), []
    for (take, files), name in zip(takes.items(), folder_names(stand_ins, {}), strict=True):
        protected = frozenset(in_folder[os.path.realpath(output / name)])
        jobs.append(Job(tuple(files), output / name, request, protected, label(take)))
    return Plan(jobs, notices)


def _takes_in(name: str) -> list[str]:
    with suppress(InputError):
        if _is_folder(name) and not find_audio_files(Path(name)):
            inner = [path for path in list_folder(Path(name)) if path.is_dir()]
            return [str(path) for path in inner if _recordings_in(path)] or [name]
    return [name]


def find_inputs(names: Sequence[str], recursive: bool = False) -> Inputs:
    """The files that the names stand for. Whatever a folder holds besides is said."""
    files: list[str] = []
    notices: list[str] = []
    roots: dict[str, str] = {}
    for name in names:
        if not _is_folder(name):
            files.append(name)
            continue
        found, skipped = _look_through(Path(name), recursive)
        files += found
        roots |= dict.fromkeys(found, name)
        if not found:
            notices.append(_why_empty(name, skipped))
        elif skipped:
            notices.append(f"{name}: {_describe_skipped(name, skipped)}")
    if not files:
        raise InputError(notices[0])
    distinct = _without_repeats(files)
    return Inputs(distinct, list(dict.fromkeys(notices)), roots, len(distinct) < len(files))


def take_name(names: Sequence[str], files: Sequence[str]) -> PurePath:
    """For files that are one recording: their folder's name, or else the first file's."""
    if len(names) == 1 and _is_folder(names[0]):
        return PurePath(absolute(names[0]).name or "_")
    return folder_names(files[:1], {})[0]


def _look_through(folder: Path, recursive: bool) -> tuple[list[str], list[Path]]:
    """The recordings, and all else but hidden files, our own results and folders without audio."""
    taken, ours = _recordings_in(folder), _our_files(folder)
    files, skipped = list(map(str, taken)), []
    for path in list_folder(folder):
        if not _is_folder(str(path)):
            is_ours = path.name in ours or path.name.endswith(PREVIEW_SUFFIXES)
            skipped += [] if is_ours or path in taken else [path]
        elif recursive and not path.is_symlink():
            more_files, more_skipped = _look_through(path, recursive)
            files += more_files
            skipped += more_skipped
        elif os.access(path, os.R_OK | os.X_OK) and _recordings_in(path):
            skipped.append(path)
    return files, skipped


def _our_files(folder: Path) -> set[str]:
    record = read_record(folder)
    return {RECORD_FILE, *record.files} if record else set()


def _recordings_in(folder: Path) -> dict[Path, None]:
    """In order, and quick to search."""
    ours = _our_files(folder)
    return dict.fromkeys(path for path in find_audio_files(folder) if path.name not in ours)


def _describe_skipped(name: str, skipped: Sequence[Path]) -> str:
    shown = [
        f"{path.relative_to(name)}{os.sep if _is_folder(str(path)) else ''}"
        for path in skipped[:_MOST_NAMED]
    ]
    more = f" and {len(skipped) - len(shown)} more" if len(skipped) > len(shown) else ""
    return f"skipped {', '.join(shown)}{more}. To take one of them, name it."


def _why_empty(name: str, skipped: Sequence[Path]) -> str:
    if read_record(Path(name)):
        return f"{name}: holds only the stems of an earlier run. To separate one again, name it."
    has_folders = any(path.is_dir() for path in list_folder(Path(name)))
    remedy = "Name the folder that holds them" + (", or use --recursive" if has_folders else "")
    if skipped and not has_folders:
        return f"{name}: no audio files in this folder; {_describe_skipped(name, skipped)}"
    return f"{name}: no audio files in this folder. {remedy}."


def _without_repeats(inputs: Iterable[str]) -> list[str]:
    first_names: dict[PurePath, str] = {}
    for name in inputs:
        first_names.setdefault(absolute(name), name)
    return list(first_names.values())


def _reference_files(path: Path) -> list[str]:
    return [str(file) for file in (find_audio_files(path) if _is_folder(str(path)) else [path])]


def _by_folder(files: Iterable[str]) -> dict[str, set[str]]:
    """File names by their real folder. A link counts where it lies and where it leads."""
    names = defaultdict(set)
    for file in files:
        for path in (absolute(file), PurePath(os.path.realpath(file))):
            names[os.path.realpath(path.parent)].add(path.name)
    return names


def _is_folder(name: str) -> bool:
    return name != STDIN and os.path.isdir(name)  # noqa: PTH112 (never raises, unlike pathlib's)
