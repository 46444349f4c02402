"""Live mode beside its baselines, each at the best of its settings for each group.

    python benchmarks/live_quality.py TAKES [TAKES ...] [--only podcast call] [--run bsscli]
    python benchmarks/live_quality.py TAKES --learning

Calls are scored by SDR over the whole take, and the rest as in field_table.py, on the second half.
A baseline's settings are sought one at a time on one take in three, and then run on all.
AEC3 needs `pip install livekit`.
"""

import argparse
from collections.abc import Callable
from functools import cache
from pathlib import Path
from statistics import fmean

import numpy as np
from aec3 import aec3, sdr_gain
from fast_bss_eval.numpy import sdr
from field.takes import Take, read_signals
from markdown_table import markdown_table
from online import automixer, online_auxiva

import bsscli
from bsscli.audio.reading import find_audio_files
from bsscli.startup import tune_process

GROUPS = ["podcast", "swaying", "handheld", "call"]
LATENCY, FRAME = 0.02, 0.05  # seconds
AUXIVA = {"model": ["gauss", "laplace"], "memory": [3, 1, 10, 30]}  # the first of each is the start


def ours(take: Take, *earlier: Take) -> np.ndarray:
    heard = take.mixture()
    sources = take.sources if take.command == "separate" else None
    with bsscli.Stream(heard.shape[1], take.rate, take.command, sources, LATENCY) as stream:
        for other in earlier:
            stream.process(other.mixture())
        return stream.process(np.pad(heard, ((0, stream.latency), (0, 0))))[stream.latency :]


def auxiva(take: Take, **settings: object) -> np.ndarray:
    heard = take.mixture()
    if take.command == "separate":  # it takes no spare microphones
        heard = heard[:, np.linspace(0, heard.shape[1] - 1, take.sources).astype(int)]
    return online_auxiva(heard, take.rate, own=take.command == "debleed", **settings)


def mixer(take: Take, **settings: float) -> np.ndarray:
    return automixer(take.mixture(), take.rate, **settings)


def webrtc(take: Take, **settings: object) -> np.ndarray:
    return aec3(*take.mixture().T, take.rate, **settings)[:, None]


CONTENDERS: dict[str, tuple[Callable, dict[str, list]]] = {
    "bsscli": (ours, {}),
    "Online AuxIVA, 20 ms": (auxiva, {"window": [LATENCY], **AUXIVA}),
    "Online AuxIVA, any delay": (auxiva, {"window": [0.256, 0.064, 0.128, 0.512], **AUXIVA}),
    "Automixer": (mixer, {"exponent": [2, 1, 4, 8], "seconds": [0.03, 0.003, 0.01, 0.1, 0.3]}),
    "AEC3": (webrtc, {"high_pass": [True, False], "delay_ms": [0, 100]}),
}


def gain(take: Take, result: np.ndarray) -> float:
    own, before = (
        np.column_stack(read_signals(find_audio_files(take.folder / name)))
        for name in ("refs", "untouched")
    )
    if take.group == "call":
        return sdr_gain(own[:, 0], before[:, 0], result[:, 0])
    own, before, result = (each[len(own) // 2 :].T for each in (own, before, result))
    if take.command == "debleed":
        errors = [np.sum((each - own) ** 2, axis=1) for each in (before, result)]
        return float(np.mean(10 * np.log10(errors[0] / errors[1])))
    dither = 1e-7 * np.random.default_rng(0).standard_normal(own.shape)  # it fails on copies
    return float(np.mean(sdr(own, result + dither) - sdr(own, before + dither)))


def tuned(method: Callable, choices: dict[str, list], takes: list[Take]) -> str:
    @cache
    def gain_of(index: int, **settings: object) -> float:
        return gain(takes[index], method(takes[index], **settings))

    def merit(settings: dict[str, object]) -> float:
        return fmean(gain_of(index, **settings) for index in range(0, len(takes), 3))

    settings = {name: values[0] for name, values in choices.items()}
    for name, values in choices.items():
        settings = max((settings | {name: value} for value in values), key=merit)
    gains = [gain_of(index, **settings) for index in range(len(takes))]
    print(takes[0].group, method.__name__, settings, *(f"{each:.1f}" for each in gains), flush=True)
    delay = settings.get("window", LATENCY)
    return f"{fmean(gains):.1f}" + f" ({1000 * delay:.0f} ms)" * (delay != LATENCY)


def applies(method: Callable, take: Take) -> bool:
    return {mixer: take.command == "debleed", webrtc: take.group == "call"}.get(method, True)


def seconds_to_gain(take: Take, result: np.ndarray, talker: int) -> float:
    """From a talker's first words to the end of a second in which their bleed is 10 dB lower.

    Only the moments count in which they talk alone, and only seconds with a quarter of those.
    """
    own = np.column_stack(read_signals(find_audio_files(take.folder / "refs")))
    size, others = round(FRAME * take.rate), np.arange(own.shape[1]) != talker
    level, before, after = (
        np.add.reduceat(each**2, np.arange(0, len(own), size))
        for each in (own, take.mixture() - own, result - own)
    )
    talks = level > 1e-3 * level.max(axis=0)
    alone, second = talks[:, talker] & ~talks[:, others].any(axis=1), np.ones(round(1 / FRAME))
    before, after = (
        np.convolve(each[:, others].sum(axis=1) * alone, second, "valid")
        for each in (before, after)
    )
    counts = np.convolve(alone, second, "valid") >= len(second) / 4
    gained = np.flatnonzero((before > 10 * after) & counts)
    first = counts.argmax() + alone[counts.argmax() :].argmax()
    return max(gained[0] - first, 0) * FRAME + 1 if len(gained) else np.inf


def learning(takes: list[Take]) -> None:
    """A take that follows another stands for microphones that were all moved at once."""
    times: dict[str, list[float]] = {"First words": [], "Moved": []}
    for take in takes:
        alike = [other for other in takes if other.sources == take.sources and other != take]
        for name, earlier in zip(times, ([], alike[:1]), strict=True):
            if earlier or name == "First words":
                result = ours(take, *earlier)
                times[name] += [seconds_to_gain(take, result, n) for n in range(take.sources)]
    for name, seconds in times.items():
        print(f"{name}, seconds to 10 dB:", *(f"{each:.1f}" for each in sorted(seconds)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("takes", type=Path, nargs="+")
    parser.add_argument("--only", nargs="+", default=GROUPS, help="these groups")
    parser.add_argument("--run", nargs="+", default=[""], help="those whose name starts so")
    parser.add_argument("--learning", action="store_true", help="how soon each podcast gains")
    options = parser.parse_args()
    tune_process()
    found = sorted(path.parent for top in options.takes for path in top.glob("*/case.json"))
    takes = [Take.at(folder) for folder in found]
    if options.learning:
        learning([take for take in takes if take.group == "podcast"])
        return
    groups = [own for name in options.only if (own := [t for t in takes if t.group == name])]
    rows = [["", *(f"`{own[0].group}`" for own in groups)]]
    for name, (method, choices) in CONTENDERS.items():
        if name.startswith(tuple(options.run)):
            cells = [
                tuned(method, choices, own) if applies(method, own[0]) else "" for own in groups
            ]
            rows.append([name, *cells])
    print(markdown_table(rows), end="")


if __name__ == "__main__":
    main()
