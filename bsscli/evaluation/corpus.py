"""Corpora: folders of mixtures whose sources are known, and of the stems made from them."""

import os
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import NamedTuple

from bsscli.audio.reading import open_audio
from bsscli.errors import InputError, option
from bsscli.evaluation.layouts import DRY_KINDS, LAYOUTS, ONE_TALKER, USUAL_KINDS, Entry, Tree
from bsscli.simulation.layout import MIXTURE_FILE, REFERENCE_FOLDER

_MOST_NAMED = 8  # of the files and folders that were passed over


class Example(NamedTuple):
    """One mixture of a corpus, and its true sources."""

    name: str  # unique in its corpus, and fit to name a folder
    mixture: Path | None
    references: tuple[Path, ...]  # files, or one folder of them


class Selection(NamedTuple):
    """Which part of a corpus the flags ask for."""

    split: str | None = None
    mix_kind: str | None = None
    ref_kind: str | None = None


class Corpus(NamedTuple):
    examples: Sequence[Example] = ()
    notices: Sequence[str] = ()


def scene_example(folder: Path) -> Example:
    return Example(folder.resolve().name, folder / MIXTURE_FILE, (folder / REFERENCE_FOLDER,))


def corpus_to_score(folder: Path, stems: Path, selection: Selection) -> Corpus:
    """It has no examples if the folder is no corpus. Scoring can do without the mixtures."""
    tree = Tree(folder)
    mixtures, references = tree.recognise(may_be_one=False)
    corpus = _select(tree, mixtures, references, selection) if references else Corpus()
    # One SiSEC mixture's files are also a plain folder of references. The stems tell which.
    is_one = len(corpus.examples) == 1 and corpus.examples[0].references[0].parent == folder
    return Corpus() if is_one and not find_estimates(stems, corpus.examples) else corpus


def corpus_to_separate(folders: Sequence[Path], selection: Selection, preset: str) -> Corpus:
    """From corpora and single mixtures' folders together. Each example has a name of its own."""
    corpora = [
        _separable(folder, selection, preset)
        for folder in {os.path.realpath(folder): folder for folder in folders}.values()
    ]
    named: dict[str, Example] = {}  # a file system may not tell Take from take
    for example in (example for corpus in corpora for example in corpus.examples):
        names = (example.name + (f"_{n}" if n > 1 else "") for n in count(1))
        name = next(name for name in names if name.casefold() not in named)
        named[name.casefold()] = example._replace(name=name)
    return Corpus([*named.values()], [notice for corpus in corpora for notice in corpus.notices])


def find_estimates(folder: Path, examples: Sequence[Example]) -> dict[str, list[Path]]:
    """Each example's stems, as `separate` writes them or as a corpus holds its sources."""
    tree = Tree(folder)
    numbered = (entry for layout in LAYOUTS for entry in tree.references(layout) if entry.source)
    laid_out = _by_name(list(numbered))
    estimates = {}
    for example in examples:
        name, stem = example.name, example.mixture.stem if example.mixture else example.name
        # `separate` names a result after its file: song/mixture/, or x_mix/ for the mixture x.
        places = [folder / name / stem, folder / name, *[folder / stem] * stem.startswith(name)]
        files = [entry.path for entry in laid_out[name]]
        if found := files or [place for place in places if place.is_dir()][:1]:
            estimates[name] = found
    return estimates


def _separable(folder: Path, selection: Selection, preset: str) -> Corpus:
    """What would fail on every mixture is refused once."""
    if not folder.exists():
        raise InputError(f"{folder}: no such folder. Check the name.")
    tree = Tree(folder)
    mixtures, references = tree.recognise(may_be_one=True)
    if not mixtures:
        raise InputError(
            f"{folder}: not a corpus. Give a folder with mix/, s1/, s2/ in it (such as "
            "wav8k/min/tt), another layout that --help names, or one mixture with --ref."
        )
    if all(_channels(entry.path) == 1 for entry in mixtures):
        raise InputError(
            f"{folder}: the corpus is mono, and separation takes two or more microphones. Use a "
            "multichannel one, such as spatialised wsj0-2mix, SMS-WSJ or WHAMR! made in stereo."
        )
    corpus = _select(tree, mixtures, references, selection, to_separate=True)
    for example in corpus.examples:
        # A job would take the channels of a single file for sources.
        if len(example.references) == 1 and _channels(example.references[0]) > 1:
            raise InputError(
                f"{example.mixture} has one source, so there is nothing to separate. Add the "
                "others' files, or choose another --mix-kind."
            )
    lack_channels = (0 < _channels(e.mixture) < len(e.references) for e in corpus.examples)
    if preset == "paper" and all(lack_channels):
        raise InputError(
            f"{folder}: its mixtures have more sources than channels, which --preset paper cannot "
            "separate. Use --preset auto."
        )
    return corpus


def _channels(path: Path | None) -> int:
    """0 if it cannot be read, which its own trial will report."""
    try:
        with open_audio(str(path)) as file:
            return file.channels
    except InputError:
        return 0


def _select(
    tree: Tree,
    mixtures: list[Entry],
    references: list[Entry],
    selection: Selection,
    *,
    to_separate: bool = False,
) -> Corpus:
    """The examples of one split, one kind of mixture and one kind of reference."""
    folder, notices, unsettled = tree.root, [], {}

    def choose(flag: str, values: list[str], usual: Sequence[str] = ()) -> list[str]:
        """The value that is chosen, or all of them if none is."""
        wanted, offered = getattr(selection, flag), list(dict.fromkeys(values))
        listed = option(flag, " | ".join(offered))
        if wanted and wanted.lower() not in offered:
            remedy = f"Choose with {listed}" if any(offered) else "Leave it out"
            raise InputError(f"{folder}: nothing in it fits {option(flag, wanted)}. {remedy}.")
        chosen = [wanted.lower()] if wanted else [v for v in offered if v in usual] or offered
        if len(chosen) > 1:
            unsettled[flag] = listed
        elif chosen != offered and not wanted:
            notices.append(f"read with {option(flag, chosen[0])}. It offers {listed}.")
        return chosen

    splits = choose("split", [entry.split for entry in mixtures or references])
    mixtures, references = ([e for e in of if e.split in splits] for of in (mixtures, references))
    mix_kinds = choose("mix_kind", [entry.kind for entry in mixtures], USUAL_KINDS)
    # The sources of mix_both_reverb, as its microphones hear them, are in s1_reverb.
    heard = [kind.rpartition("_")[2] for kind in mix_kinds]
    ref_kinds = choose("ref_kind", [entry.kind for entry in references], [*USUAL_KINDS, *heard])
    if not to_separate and [*unsettled] == ["mix_kind"]:
        notices.append(f"for the improvements, choose with {unsettled.pop('mix_kind')}.")
        mix_kinds = []
    if unsettled:
        raise InputError(
            f"{folder}: it can be read in several ways. "
            f"Choose with {' and '.join(unsettled.values())}."
        )
    mixtures = [entry for entry in mixtures if entry.kind in mix_kinds]
    references = [entry for entry in references if entry.kind in ref_kinds]
    if mixtures and mixtures[0].kind.startswith(ONE_TALKER):
        references = [entry for entry in references if entry.source == "1"]
    if not (examples := _pair(mixtures, references)):
        raise InputError(f"{folder}: the chosen mixtures have no references. Choose others.")
    if ref_kinds[0] in DRY_KINDS and ref_kinds[0] not in heard:
        notices.append(f"the {ref_kinds[0]} references are dry, so reverberation is an error.")
    notices += _passed_over(tree, examples)
    return Corpus(examples, [f"{folder}: {notice}" for notice in notices])


def _pair(mixtures: list[Entry], references: list[Entry]) -> list[Example]:
    """A mixture may lack the last sources, as where two- and three-talker ones are together."""
    files, sources = _by_name(mixtures), _by_name(references)
    samples = {int(entry.source): entry.path for entry in references if entry.source}
    examples = []
    for name in filter(sources.get, list(files or sources)):
        mixture = files[name][0].path if mixtures else None
        own = [int(entry.source) for entry in sources[name] if entry.source]
        if lacking := [n for n in sorted(samples)[: max(len(own), 2)] if n not in own]:
            raise InputError(
                f"{mixture or name} lacks a source: it has no file like {samples[lacking[0]]}. "
                "Add that file, or take the mixture out."
            )
        examples.append(Example(name, mixture, tuple(entry.path for entry in sources[name])))
    return examples


def _by_name(entries: list[Entry]) -> dict[str, list[Entry]]:
    """Each mixture's files. No two may differ only in their suffix, or their folder's case."""
    groups, seen = defaultdict(list), dict[tuple[str, str], Path]()
    for entry in entries:
        first = seen.setdefault((entry.name, entry.source or entry.path.stem), entry.path)
        if first != entry.path:
            raise InputError(f"{first} and {entry.path} have one name. Remove one of them.")
        groups[entry.name].append(entry)
    return groups


def _passed_over(tree: Tree, examples: Sequence[Example]) -> list[str]:
    """A notice of the folders and audio files that lie beside those in use, such as noise/."""
    used = {path for e in examples for path in (e.mixture, *e.references) if path}
    around = {path.parent for path in used}
    around |= {f for path in around for f in path.parents if f.is_relative_to(tree.root)}
    used |= around
    names = sorted({f"{p.name}/" for f in around for p in tree.folders(f) if p not in used})
    names += sorted({path.name for f in around for path in tree.files(f) if path not in used})
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return [f"passed over {', '.join(names[:_MOST_NAMED])}{more}."] if names else []
