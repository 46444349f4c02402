"""What is asked of a stream, checked, and how its latency is spent."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from bsscli.errors import OptionError, option, worded
from bsscli.methods.catalogue import Choice, Number
from bsscli.options import Options

MODES = ("debleed", "separate")
USUAL_LATENCY, LATENCIES = 0.02, (0.005, 0.5)  # seconds
CHANNELS, RATES = (2, 16), (8000, 192000)
HOP_SHARE, LONGEST_HOP = 1 / 2, 0.016  # of the latency; and in seconds
SPARE_LEAD = 0.005  # seconds by which a path's peak rings before it comes
QUICK_HOPS = sorted(2**a * b for a in range(1, 12) for b in (1, 3, 5, 9, 15, 25, 45))  # for FFTs


@dataclass(frozen=True)
class Setup:
    channels: int
    sample_rate: int
    mode: str
    outputs: int
    latency: int  # samples
    strength: float

    @classmethod
    def checked(
        cls,
        channels: int,
        sample_rate: float,
        mode: str,
        sources: int | None,
        latency: float | None,
        strength: float,
    ) -> "Setup":
        mode, sources, seconds = checked_choices(mode, sources, latency, strength)
        if not (isinstance(channels, Integral) and CHANNELS[0] <= channels <= CHANNELS[1]):
            remedy = worded(command=" Choose such an input, or some with --channels.", python="")
            raise OptionError(
                f"Live mode takes {CHANNELS[0]} to {CHANNELS[1]} channels, a microphone in each, "
                f"not {channels!r}.{remedy}"
            )
        is_rate = isinstance(sample_rate, Real) and RATES[0] <= sample_rate <= RATES[1]
        if not is_rate or sample_rate % 1:
            raise OptionError(
                f"Live mode takes a whole sample rate from {RATES[0]} to {RATES[1]} Hz, not "
                f"{sample_rate!r}. Record or resample at 48000."
            )
        if (outputs := sources or channels) > channels:
            raise OptionError(
                f"Live mode separates no more sources than it has channels: {channels}, not "
                f"{outputs}. Ask for fewer, or record and then use separate."
            )
        samples = round(seconds * sample_rate)
        return cls(int(channels), int(sample_rate), mode, int(outputs), samples, float(strength))

    @property
    def debleeds(self) -> bool:
        return self.mode == "debleed"

    @property
    def hop(self) -> int:
        """The samples that are filtered at a time. Gathering them costs as much delay."""
        most = min(HOP_SHARE * self.latency, LONGEST_HOP * self.sample_rate)
        return max(hop for hop in (*QUICK_HOPS, 441) if hop <= most)  # 10 ms at 44.1 kHz

    @property
    def overlap(self) -> int:
        """Over which the post-filter fades from one hop's gain to the next. That is delay too."""
        return self.hop // 2 * self.debleeds

    @property
    def ahead(self) -> int:
        """What is left for the filters to look ahead."""
        return self.latency - self.hop - self.overlap

    def latency_for(self, lead: float) -> float | None:
        """Seconds that would let the filters look ahead by `lead`, if these do not."""
        if lead * self.sample_rate <= self.ahead:
            return None
        return math.ceil(100 * (lead + 1.5 * LONGEST_HOP + SPARE_LEAD)) / 100


def checked_choices(
    mode: str, sources: int | None, latency: float | None, strength: float
) -> tuple[str, int | None, float]:
    """All that can be checked before the input is open."""
    mode = Choice(option("mode"), MODES, "what to do").parse(mode)
    sources = Options(sources=sources, strength=strength).sources
    if sources and mode == "debleed":
        raise OptionError(f"{option('sources')} goes only with {option('mode', 'separate')}.")
    seconds = Number(option("latency"), USUAL_LATENCY, *LATENCIES, "in seconds")
    return mode, sources, float(seconds.parse(USUAL_LATENCY if latency is None else latency))
