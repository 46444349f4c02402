"""What the user asks of either command, checked as far as it can be without a recording."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral

from bsscli.errors import OptionError, option
from bsscli.methods.catalogue import Choice, Number
from bsscli.recipe.method import Method

MOTIONS = ("auto", "still", "moving")
MAX_SOURCES = 32
MAX_STRENGTH = 4


@dataclass(frozen=True, kw_only=True)
class Options:
    debleed: bool = False  # each source has its own microphone, and is to be heard there
    method: Method = field(default_factory=Method)
    sources: int | None = None  # None: as many as there are usable channels
    count_sources: bool = False  # in place of `sources`: as many as can be heard
    channels: tuple[int, ...] | None = None  # None: all of them
    ref_mic: int | None = None  # a channel of the recording; None: the first of `channels`
    playback: tuple[int, ...] | None = None  # what a loudspeaker played; more may be found
    images: bool = False
    motion: str = "auto"
    strength: float = 1.0  # of the post-filter; 0 is the linear filters alone
    sync: bool = False  # twins take the first file's clock
    denoise: bool = False
    dereverb: bool = False
    # `channels` and `ref_mic` count from 0. Messages and settings count from this instead.
    count_from: int = 0

    def __post_init__(self) -> None:
        if self.sources is not None:
            object.__setattr__(self, "sources", _source_count(self.sources))
        if self.channels is not None:
            object.__setattr__(self, "channels", self._channel_list("channels", self.channels))
            if len(self.channels) < 2:
                raise OptionError(
                    f"{option('channels')} takes two or more channels, each of them once."
                )
        if self.playback is not None:
            object.__setattr__(self, "playback", self._channel_list("playback", self.playback))
            if self.channels and (others := sorted({*self.playback} - {*self.channels})):
                raise OptionError(
                    f"{option('playback')} names {self.name_channels(others)}, which "
                    f"{option('channels')} leaves out. Add it there."
                )
        if self.ref_mic is not None:
            object.__setattr__(self, "ref_mic", self._channel(option("ref_mic"), self.ref_mic))
        if self.channels and self.ref_mic not in (None, *self.channels):
            given = option("ref_mic", (self.ref_mic or 0) + self.count_from)
            raise OptionError(
                f"{given} is not among the chosen {self.name_channels(self.channels)}. "
                "Choose one that is."
            )
        object.__setattr__(self, "motion", self._checked_motion())
        strength = Number(option("strength"), 1, 0, MAX_STRENGTH, "of the post-filter")
        object.__setattr__(self, "strength", float(strength.parse(self.strength)))

    def _checked_motion(self) -> str:
        motion = Choice(option("motion"), MOTIONS, "whether the filters follow changes").parse(
            self.motion
        )
        if motion == "moving" and self.method.preset == "paper":
            raise OptionError(
                f"{option('preset', 'paper')} has fixed filters, so it cannot go with "
                f"{option('motion', 'moving')}. Drop one of them."
            )
        return motion

    @property
    def post_filter_strength(self) -> float:
        """The paper's methods have no post-filter."""
        return 0 if self.method.preset == "paper" else self.strength

    def name_channels(self, channels: Iterable[int]) -> str:
        """Channels as the user counts them: "channel 2", "channels 1, 2 and 4"."""
        *others, last = (str(channel + self.count_from) for channel in channels)
        numbers = f"{', '.join(others)} and {last}" if others else last
        return f"{'channels' if others else 'channel'} {numbers}"

    def _channel(self, flag: str, value: object) -> int:
        channel = _whole_number(flag, value)
        if channel < 0:
            raise OptionError(
                f"{flag} counts from {self.count_from}, so it cannot be "
                f"{channel + self.count_from}."
            )
        return channel

    def _channel_list(self, name: str, values: object) -> tuple[int, ...]:
        flag = option(name)
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise OptionError(f"{flag} takes a list of channel numbers, not {values!r}.")
        channels = tuple(self._channel(flag, value) for value in values)
        if len(set(channels)) < len(channels):
            raise OptionError(f"{flag} takes channels, each of them once.")
        return channels


def _source_count(value: object) -> int:
    count = _whole_number(option("sources"), value)
    if count < 1:
        raise OptionError(f"{option('sources')} must be at least 1, not {count}.")
    if count > MAX_SOURCES:
        raise OptionError(f"{option('sources')} must be at most {MAX_SOURCES}, not {count}.")
    return count


def _whole_number(flag: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise OptionError(f"{flag} takes whole numbers, not {value!r}.")
    return int(value)
