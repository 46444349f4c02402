"""Every algorithm and update by name, with its settings. The paper's values are the defaults.

Imports nothing heavy, so that `--help` can list them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from bsscli.errors import OptionError

if TYPE_CHECKING:
    from bsscli.methods.models.base import SourceModel
    from bsscli.methods.updates import Update


Value = int | float | str


@dataclass(frozen=True)
class Number:
    name: str
    default: float
    low: float
    high: float
    meaning: str
    whole: bool = False

    @property
    def allowed(self) -> str:
        return f"{self.low:g} to {self.high:g}"

    def parse(self, value: object) -> Value:
        try:
            number = float(str(value))
        except ValueError:
            number = float("nan")
        if not self.low <= number <= self.high or (self.whole and not number.is_integer()):
            kind = "a whole number" if self.whole else "a number"
            raise OptionError(f"{self.name} must be {kind} from {self.allowed}, not {value!r}.")
        return int(number) if self.whole else number


@dataclass(frozen=True)
class Choice:
    name: str
    choices: tuple[str, ...]  # the default first
    meaning: str

    @property
    def default(self) -> str:
        return self.choices[0]

    @property
    def allowed(self) -> str:
        return ", ".join(self.choices)

    def parse(self, value: object) -> str:
        choice = str(value).strip().lower()
        if choice not in self.choices:
            raise OptionError(f"{self.name} must be one of {self.allowed}; not {value!r}.")
        return choice


Parameter = Number | Choice


@dataclass(frozen=True)
class Algorithm:
    summary: str
    model_path: str  # "file:Class", imported only when used so that the CLI starts quickly
    parameters: tuple[Parameter, ...]
    auto: Mapping[str, Value] = field(default_factory=dict)  # defaults that `auto` replaces
    # Defaults that go with another parameter's value.
    implied: Mapping[tuple[str, Value], Mapping[str, Value]] = field(default_factory=dict)

    @property
    def model(self) -> type["SourceModel"]:
        return resolve_name(f"{__package__}.models.{self.model_path}")

    def settings(self, preset: str, chosen: Mapping[str, Value]) -> dict[str, Value]:
        """Every parameter: the preset's values under the chosen ones."""
        values = {parameter.name: parameter.default for parameter in self.parameters}
        values |= {**self.auto, **chosen} if preset == "auto" else chosen
        for (name, value), defaults in self.implied.items():
            if values[name] == value:
                values |= {**defaults, **chosen}
        return values


def _transport(scale: float) -> tuple[Parameter, ...]:
    return (
        Number("lambda", 5.0, 0.01, 1000, "how strongly transport prefers short moves"),
        Number("gamma", 1.0, 0.001, 1000, "how strongly transport keeps its marginals"),
        Choice("cost", ("linear", "log"), "distance between powers, or their logarithms"),
        Number("scale", scale, 0.001, 100, "mean power at which the linear cost is taken"),
        Number("r", 2.0, 0.5, 3, "power of the magnitude that is transported"),
        Number("inner", 3, 1, 100, "Sinkhorn steps in each iteration", whole=True),
    )


def _domain(default: float, high: float) -> Parameter:
    return Number("p", default, 0.25, high, "power of the magnitude that the NMF models")


_BASES = Number("bases", 10, 1, 200, "NMF bases for each source", whole=True)
_LOG_COST = {"cost": "log"}  # the linear cost cuts off the peaks of a source already found

ALGORITHMS = {
    "auxiva": Algorithm(
        "Independent vector analysis",
        "auxiva:AuxIva",
        (Choice("contrast", ("laplace", "gauss"), "the source's distribution"),),
    ),
    "siva": Algorithm(
        "Sinkhorn IVA",
        "sinkhorn:SinkhornIva",
        (
            Choice("variance", ("carried", "level"), "one for each bin, or one for each frame"),
            *_transport(scale=0.1),
        ),
        auto={**_LOG_COST, "variance": "level"},
        implied={("variance", "level"): {"scale": 1.0}},
    ),
    "ilrma": Algorithm("Independent low-rank matrix analysis", "ilrma:Ilrma", (_BASES,)),
    "silrma": Algorithm(
        "Sinkhorn ILRMA", "sinkhorn:SinkhornIlrma", (_BASES, *_transport(scale=0.1)), auto=_LOG_COST
    ),
    "tilrma": Algorithm(
        "ILRMA with Student's t sources",
        "heavy_tailed:StudentIlrma",
        (_BASES, Number("nu", 1000.0, 0.1, 1e9, "degrees of freedom"), _domain(10.0, high=16)),
    ),
    "ggd": Algorithm(
        "ILRMA with generalised Gaussian sources",
        "heavy_tailed:GgdIlrma",
        (_BASES, Number("beta", 1.99, 0.1, 2, "shape; 2 is Gaussian"), _domain(0.5, high=4)),
    ),
    "milrma": Algorithm(
        "ILRMA with minimum-volume bases",
        "penalised:MinimumVolumeIlrma",
        (
            _BASES,
            Number("gamma", 0.5, 0, 100, "weight of the volume, relative to the starting cost"),
            Number("mu", 0.5, 0.001, 1000, "added to the diagonal of the bases' Gram matrix"),
        ),
    ),
    "dilrma": Algorithm(
        "ILRMA with a disjoint constraint",
        "penalised:DisjointIlrma",
        (
            _BASES,
            Number("rho", 10.0, 0, 10000, "penalty on the squared bases"),
            Number("mu", 0.05, 0, 1000, "penalty on the activations"),
        ),
    ),
}

ALIASES = {"ggdilrma": "ggd"}

# The demixing updates, and the function of `methods/updates.py` that each one is.
UPDATES = {"ip": "iterative_projection", "ip2": "pairwise_projection", "iss": "source_steering"}


def update_rule(name: str) -> "Update":
    return resolve_name(f"{__package__}.updates:{UPDATES[name]}")
