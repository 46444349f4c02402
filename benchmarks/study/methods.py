"""The algorithms and settings that the study compares."""

from typing import NamedTuple

from bsscli.recipe.method import Method

RATE = 16000
LAMBDAS = (1, 2, 5, 10, 15, 20)
GAMMAS = (0.01, 0.015, 0.02, 0.04, 0.1, 0.2, 0.4, 1, 2)


class Variant(NamedTuple):
    algo: str
    params: tuple[tuple[str, object], ...] = ()

    def method(self, iterations: int, **stft: int) -> Method:
        params = dict(self.params)
        return Method(algo=self.algo, preset="paper", params=params, iterations=iterations, **stft)


PAPERS_EIGHT = {  # in the order of its tables
    "AuxIVA": Variant("auxiva"),
    "sIVA": Variant("siva", (("variance", "carried"),)),
    "ILRMA": Variant("ilrma"),
    "GGD-ILRMA": Variant("ggd"),
    "tILRMA": Variant("tilrma"),
    "mILRMA": Variant("milrma"),
    "dILRMA": Variant("dilrma"),
    "sILRMA": Variant("silrma"),
}
COMPARED = {
    **PAPERS_EIGHT,
    "Level sIVA": Variant("siva", (("variance", "level"),)),
    "Gauss AuxIVA": Variant("auxiva", (("contrast", "gauss"),)),
}
BASELINE_OF = {"sIVA": "AuxIVA", "Level sIVA": "AuxIVA", "sILRMA": "ILRMA"}


def sweep(name: str) -> dict[str, Variant]:
    """A baseline, then its Sinkhorn version at each λ with γ = 1, and at each γ with λ = 5."""
    settings = {f"λ={value}": (("lambda", value), ("gamma", 1)) for value in LAMBDAS}
    settings |= {f"γ={value}": (("lambda", 5), ("gamma", value)) for value in GAMMAS}
    (algo, own), baseline = COMPARED[name], BASELINE_OF[name]
    swept = {f"{name} {label}": Variant(algo, own + more) for label, more in settings.items()}
    return {baseline: COMPARED[baseline], **swept}


SWEPT = {label: variant for name in BASELINE_OF for label, variant in sweep(name).items()}
