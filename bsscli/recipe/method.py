"""How the user wants to separate, checked before any recording is opened."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from bsscli.errors import OptionError
from bsscli.methods.catalogue import ALGORITHMS, ALIASES, UPDATES, Choice, Number

if TYPE_CHECKING:
    from bsscli.methods.models.base import ModelMaker, SourceModel

DEFAULT_ALGO = "silrma"
PRESETS = ("auto", "paper")
MAX_SAMPLES = 2**21
MAX_SECONDS = 8

_DURATION = re.compile(r"(\d+\.?\d*|\.\d+)\s*(ms|s)")
_ALGO = Choice("algo", tuple(ALGORITHMS), "the source model")
_CHECKS = (
    Choice("preset", PRESETS, "the stages around it"),
    Number("seed", 0, 0, 2**32 - 1, "of the models' random start", whole=True),
)
_OPTIONAL_CHECKS = (
    Choice("update", tuple(UPDATES), "the demixing update"),
    Number("iterations", 100, 1, 100_000, "of the source model", whole=True),
)


@dataclass(frozen=True, kw_only=True)
class Method:
    """Values are normalised on construction. `None` leaves a choice to the preset."""

    algo: "str | type[SourceModel]" = DEFAULT_ALGO
    preset: str = "auto"
    params: Mapping[str, Any] = field(default_factory=dict)
    window: int | str | None = None  # samples, or a time such as "256ms"
    hop: int | str | None = None
    fft_size: int | str | None = None
    iterations: int | None = None
    update: str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "algo", _checked_algo(self.algo))
        given = [check for check in _OPTIONAL_CHECKS if getattr(self, check.name) is not None]
        for check in (*_CHECKS, *given):
            object.__setattr__(self, check.name, check.parse(getattr(self, check.name)))
        object.__setattr__(self, "params", _checked_params(self.algo, self.params))
        for name in ("window", "hop", "fft_size"):
            self.samples(name, sample_rate=16000)

    @property
    def name(self) -> str:
        return self.algo if isinstance(self.algo, str) else self.algo.__name__

    @property
    def model(self) -> "ModelMaker":
        if isinstance(self.algo, str):
            return ALGORITHMS[self.algo].model
        from bsscli.methods.models.custom import CheckedModel  # NumPy is slow to import

        return partial(CheckedModel, self.algo)

    @property
    def settings(self) -> dict[str, Any]:
        """Every parameter of the algorithm: the preset's values under the user's."""
        if isinstance(self.algo, str):
            return ALGORITHMS[self.algo].settings(self.preset, self.params)
        return dict(self.params)

    def samples(self, name: str, sample_rate: int) -> int | None:
        """`window`, `hop` or `fft_size` in samples, if the user set it."""
        value = getattr(self, name)
        if value is None:
            return None
        text = str(value).strip().lower()
        if match := _DURATION.fullmatch(text):
            seconds = float(match[1]) / (1000 if match[2] == "ms" else 1)
            if 0 < seconds <= MAX_SECONDS:
                return max(1, round(seconds * sample_rate))
        elif text.isdecimal() and 0 < float(text) <= MAX_SAMPLES:
            return int(text)
        raise OptionError(
            f"{name} must be a number of samples up to {MAX_SAMPLES}, or a time such as 256ms "
            f"up to {MAX_SECONDS}s; not {value!r}."
        )


def _checked_algo(algo: object) -> "str | type[SourceModel]":
    if isinstance(algo, str):
        bare_name = re.sub(r"[-_ ]", "", algo.lower())
        bare_name = ALIASES.get(bare_name, bare_name)
        return _ALGO.parse(bare_name if bare_name in ALGORITHMS else algo)
    from bsscli.methods.models.base import SourceModel  # NumPy is slow to import

    if not (isinstance(algo, type) and issubclass(algo, SourceModel)):
        raise OptionError(
            f"algo must be one of {_ALGO.allowed}, or a subclass of bsscli.SourceModel (the class "
            f"itself); not {algo!r}."
        )
    if algo.__abstractmethods__:
        raise OptionError(f"{algo.__name__} must define update(self, power).")
    return algo


def _checked_params(algo: str | type, params: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(params, Mapping):
        raise OptionError(f"params must map names to values, not be a {type(params).__name__}.")
    if not isinstance(algo, str):
        return dict(params)  # only the user's own model knows what it takes
    known = {parameter.name: parameter for parameter in ALGORITHMS[algo].parameters}
    checked = {}
    for given_name, value in params.items():
        name = str(given_name).strip().lower()
        if name not in known:
            raise OptionError(f"{algo} has no parameter {name!r}. It has: {', '.join(known)}.")
        checked[name] = known[name].parse(value)
    return checked
