"""The experiments: their cells, and the order in which mixtures are run."""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

from study.corpus import Corpus
from study.methods import COMPARED, SWEPT, Variant

T60S_MS = tuple(range(0, 601, 50))
SPACINGS = {1: 0.0566, 2: 0.0283}  # metres, by condition; assumed, as the paper's figure is missing
SWEEP_T60S_MS = (150, 250)  # for the sweeps, if there are no real recordings


class Hardship(NamedTuple):
    """What an anechoic mixture might have had in the paper, which does not say."""

    snr_db: float | None = None
    share: float = 1  # of the usual length


HARDSHIPS = {
    "none": Hardship(),
    "noise 40 dB down": Hardship(snr_db=40),
    "noise 30 dB down": Hardship(snr_db=30),
    "noise 20 dB down": Hardship(snr_db=20),
    "half as long": Hardship(share=0.5),
}


class Experiment(NamedTuple):
    variants: dict[str, Variant]
    stft: dict[str, int]  # where it differs from the preset's


EXPERIMENTS = {
    "three": Experiment(COMPARED, {}),
    "two": Experiment(COMPARED, {}),
    "sweep": Experiment(SWEPT, {"window": 1024, "hop": 512, "fft_size": 1024}),
    # The paper gives no window for music. One of 32 ms cannot undo these rooms.
    "music": Experiment(COMPARED, {"window": 4096, "hop": 2048, "fft_size": 4096}),
    "anechoic": Experiment({"AuxIVA": COMPARED["AuxIVA"]}, {}),
}


@dataclass(frozen=True)
class Settings:
    """What every mixture in one output folder has in common."""

    seconds: float
    iterations: int
    walls: str
    seed: int
    corpus: Corpus = field(repr=False)


class Mixture(NamedTuple):
    experiment: str
    sources: int
    number: int  # within its cell, from 1
    condition: int | None = None
    t60_ms: int | None = None
    genders: str | None = None  # None: drawn
    room: str | None = None  # a measured one
    recordings: str | None = None  # real ones, by their places in the corpus: "0+2"
    hardship: str | None = None

    @property
    def name(self) -> str:
        return "-".join(str(part) for part in self if part is not None)


def schedule(
    experiments: list[str], t60s_ms: list[int], count: int, corpus: Corpus
) -> list[Mixture]:
    """Mixture 1 of every cell before mixture 2 of any, so that an unfinished run is balanced."""
    rooms = list(product(t60s_ms, SPACINGS))
    swept = [t60 for t60 in SWEEP_T60S_MS if t60 in t60s_ms]
    real = [Mixture("sweep", 2, 1, recordings=f"{a}+{b}") for a, b in corpus.recorded_pairs()]
    cells = {
        "three": [Mixture("three", 3, 0, condition, t60) for t60, condition in rooms],
        "two": [
            Mixture("two", 2, 0, condition, t60, genders)
            for (t60, condition), genders in product(rooms, corpus.gender_groups(2))
        ],
        "sweep": real or [Mixture("sweep", size, 0, 1, t60) for size in (2, 3) for t60 in swept],
        "anechoic": [
            Mixture("anechoic", 3, 0, condition, 0, hardship=hardship)
            for condition, hardship in product(SPACINGS, HARDSHIPS)
        ],
        "music": [Mixture("music", size, 0, room=room) for size in (2, 3) for room in corpus.rooms],
    }
    chosen = [cell for name in cells if name in experiments for cell in cells[name]]
    # A pair of real recordings gives one mixture only.
    numbered = (c._replace(number=c.number or n + 1) for n in range(count) for c in chosen)
    return list(dict.fromkeys(numbered))
