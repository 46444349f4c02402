"""Whisper's word errors on the untouched tracks and on ours. Needs torch, transformers, jiwer.

    python benchmarks/word_errors.py TAKES [TAKES ...] [--only podcast call] [-- FLAGS]

The truth is Whisper's own transcript of each reference, so only what the other sound does counts.
An intruder is a word that is not the reference's, but is in another source's transcript. FLAGS go
to bsscli. Transcripts are kept in --cache, by the hash of the sound.
"""

import argparse
import hashlib
import re
import sys
from collections import Counter
from pathlib import Path

import jiwer
import numpy as np
import soxr
import torch
from field.contenders import run_bsscli
from field.takes import Take, read_signals
from markdown_table import markdown_table
from scipy.optimize import linear_sum_assignment
from transformers import WhisperForConditionalGeneration, WhisperProcessor, logging

from bsscli.audio.reading import find_audio_files

GROUPS = ["podcast", "call", "meeting", "crowded"]
RATE, LONGEST = 16000, 30  # what Whisper takes: Hz and seconds
TOKENS_A_SECOND = 6  # more is a loop


class Recogniser:
    def __init__(self, name: str, cache: Path) -> None:
        self._processor = WhisperProcessor.from_pretrained(name)
        self._model = WhisperForConditionalGeneration.from_pretrained(name).eval()
        self._cache = cache / name
        self._cache.mkdir(parents=True, exist_ok=True)

    def words(self, sound: np.ndarray, rate: int, cuts: list[int]) -> list[str]:
        sound = soxr.resample(sound, rate, RATE).astype(np.float32)
        path = self._cache / hashlib.sha1(sound.tobytes() + bytes(str(cuts), "ascii")).hexdigest()
        if not path.exists():
            parts = np.split(sound / (2 * abs(sound).max() + 1e-9), cuts)
            path.write_text(" ".join(map(self._text, parts)), encoding="utf-8")
        return re.findall(r"[\w']+", path.read_text(encoding="utf-8").lower())

    def _text(self, sound: np.ndarray) -> str:
        features = self._processor(sound, sampling_rate=RATE, return_tensors="pt").input_features
        most = 10 + TOKENS_A_SECOND * len(sound) // RATE
        with torch.inference_mode():
            tokens = self._model.generate(features, language="en", max_new_tokens=most)
        return self._processor.batch_decode(tokens, skip_special_tokens=True)[0]


def cuts_for(reference: np.ndarray, rate: int) -> list[int]:
    """At the reference's quietest moments, in samples at Whisper's rate."""
    power = np.add.reduceat(reference**2, np.arange(0, len(reference), rate // 2))
    cuts = [0]
    while len(power) - cuts[-1] > 2 * LONGEST:
        first = cuts[-1] + LONGEST
        cuts.append(first + int(power[first : first + LONGEST].argmin()))
    return [RATE * cut // 2 + RATE // 4 for cut in cuts[1:]]


def counts(truth: list[str], found: list[str], others: list[str]) -> np.ndarray:
    """Errors and intruders."""
    edits = jiwer.process_words(" ".join(truth), " ".join(found))
    intruders = (Counter(found) - Counter(truth)) & Counter(others)
    return np.array([edits.substitutions + edits.deletions + edits.insertions, intruders.total()])


def scored(take: Take, recogniser: Recogniser, flags: list[str]) -> np.ndarray:
    """Words, and then `counts` untouched and ours."""
    references, untouched = (
        read_signals(find_audio_files(take.folder / name)) for name in ("refs", "untouched")
    )
    stems = run_bsscli(take, *flags)[0]
    if take.command == "separate":
        order = linear_sum_assignment(np.inner(references, stems), maximize=True)[1]
        stems = [stems[n] for n in order]
    cuts = [cuts_for(own, take.rate) for own in references]
    truths = [recogniser.words(x, take.rate, at) for x, at in zip(references, cuts, strict=True)]
    total = np.zeros(5, int)
    for n, truth in enumerate(truths):
        if np.array_equal(references[n], untouched[n]):  # a call's playback
            continue
        others = [word for k, own in enumerate(truths) if k != n for word in own]
        found = (recogniser.words(each[n], take.rate, cuts[n]) for each in (untouched, stems))
        total += np.hstack([len(truth), *(counts(truth, words, others) for words in found)])
    print(take.folder.name, total, file=sys.stderr)
    return total


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("takes", type=Path, nargs="+")
    parser.add_argument("--only", nargs="+", default=GROUPS, help="these groups")
    parser.add_argument("--model", default="openai/whisper-base")
    parser.add_argument("--cache", type=Path, default=Path("build/transcripts"))
    end = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    options, flags = parser.parse_args(sys.argv[1:end]), sys.argv[end + 1 :]
    logging.set_verbosity_error()
    recogniser = Recogniser(options.model, options.cache)
    found = sorted(path.parent for top in options.takes for path in top.glob("*/case.json"))
    takes = [Take.at(folder) for folder in found]
    rows = [["Group", "Words", "Errors, untouched", "Ours", "Intruders, untouched", "Ours"]]
    for group in options.only:
        if own := [scored(take, recogniser, flags) for take in takes if take.group == group]:
            words, *shares = np.sum(own, axis=0)
            cells = [f"{shares[n] / words:.1%}" for n in (0, 2, 1, 3)]
            rows.append([f"`{group}`", str(words), *cells])
    print(markdown_table(rows), end="")


if __name__ == "__main__":
    main()
