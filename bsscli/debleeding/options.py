"""What the user asks of `debleed`, checked as far as it can be without a recording."""

from dataclasses import dataclass, field

from bsscli.errors import option
from bsscli.methods.catalogue import Number
from bsscli.options import Options
from bsscli.recipe.method import Method

MAX_STRENGTH = 4


@dataclass(frozen=True, kw_only=True)
class DebleedOptions:
    method: Method = field(default_factory=Method)
    strength: float = 1.0  # of the gain against what the filters leave; 0 is the filters alone
    channels: tuple[int, ...] | None = None  # across all files, from 0; None: all of them
    sync: bool = False
    denoise: bool = False
    count_from: int = 0  # messages and settings count channels from this

    def __post_init__(self) -> None:
        strength = Number(option("strength"), 1, 0, MAX_STRENGTH, "of the gain")
        object.__setattr__(self, "strength", float(strength.parse(self.strength)))
        checked = Options(channels=self.channels, count_from=self.count_from)
        object.__setattr__(self, "channels", checked.channels)
