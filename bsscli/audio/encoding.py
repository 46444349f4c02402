"""How samples are stored in the files that we write. Imports nothing heavy."""

from dataclasses import dataclass
from typing import NamedTuple

from bsscli.errors import OptionError, OutputError

FORMATS = ("wav", "flac")  # what users may ask for; the twin of an input may have any below
DEPTHS = ("16", "24", "float")
RAW_DEPTHS = {  # by FFmpeg's names
    "u8": "8",
    "s16le": "16",
    "s24le": "24",
    "s32le": "32",
    "f32le": "float",
    "f64le": "double",
}
PREVIEW_SUFFIX = ".report.mp3"  # of the copies that a report plays, which are never input
PREVIEW_SUFFIXES = (PREVIEW_SUFFIX, ".report.ogg")  # older results have Ogg previews

_FLAC_CHANNELS = 8
_FLAC_ANY_RATE = 65_535  # above this, a frame's header counts in tens of hertz
_FLAC_HIGHEST_RATE = 655_350


class _Depth(NamedTuple):
    subtype: str  # libsndfile's name
    bits: int  # that a sample takes in the file


class _Format(NamedTuple):
    container: str  # libsndfile's name
    suffixes: tuple[str, ...]  # the usual one first
    depths: tuple[str, ...]  # the default one last


_DEPTHS = {
    "8": _Depth("PCM_S8", 8),
    "16": _Depth("PCM_16", 16),
    "24": _Depth("PCM_24", 24),
    "32": _Depth("PCM_32", 32),
    "ulaw": _Depth("ULAW", 8),
    "alaw": _Depth("ALAW", 8),
    "double": _Depth("DOUBLE", 64),
    "float": _Depth("FLOAT", 32),
}
_EQUIVALENT_DEPTHS = {
    "PCM_U8": "8",
    "ALAC_16": "16",
    "ALAC_20": "24",
    "ALAC_24": "24",
    "ALAC_32": "32",
}
_ALL_DEPTHS = tuple(_DEPTHS)
_FORMATS = {
    "wav": _Format("WAV", (".wav", ".wave", ".bwf", ".amb", ".rf64"), _ALL_DEPTHS),
    "rf64": _Format("RF64", (".wav", ".wave", ".bwf", ".amb", ".rf64", ".bw64"), _ALL_DEPTHS),
    "w64": _Format("W64", (".w64", ".wav"), _ALL_DEPTHS),
    "aiff": _Format("AIFF", (".aiff", ".aif", ".aifc"), _ALL_DEPTHS),
    "caf": _Format("CAF", (".caf",), _ALL_DEPTHS),
    "au": _Format("AU", (".au", ".snd"), _ALL_DEPTHS),
    "sph": _Format("NIST", (".sph", ".wav"), ("8", "16", "24", "ulaw", "alaw", "32")),
    "flac": _Format("FLAC", (".flac",), ("8", "16", "24")),
}
LOSSLESS_SUFFIXES = frozenset(suffix for kind in _FORMATS.values() for suffix in kind.suffixes)


@dataclass(frozen=True)
class Encoding:
    format: str = "wav"
    depth: str = "float"

    def __post_init__(self) -> None:
        if self.depth not in _FORMATS[self.format].depths:
            raise OptionError(
                f"{self.format.upper()} cannot hold {self.depth} samples. "
                "Use --depth 24, or --format wav."
            )

    @classmethod
    def choose(cls, format: str, depth: str | None) -> "Encoding":
        """As a user typed it. Without a depth, the finest that the format has."""
        return cls().overridden(format, depth)

    @classmethod
    def like(cls, container: str, subtype: str) -> "Encoding":
        """The nearest that we write to what libsndfile calls so: WAV or float for what we don't."""
        formats = {kind.container: name for name, kind in _FORMATS.items()}
        depths = {kind.subtype: name for name, kind in _DEPTHS.items()} | _EQUIVALENT_DEPTHS
        if subtype not in depths:
            return cls()
        return cls(formats.get(container, "wav"), depths[subtype])

    def overridden(self, format: str | None, depth: str | None) -> "Encoding":
        """With what a user typed in place of ours. Our depth stays if the new format has it."""
        if format is not None and format.lower() not in FORMATS:
            raise OptionError(f"The format must be wav or flac, not '{format}'.")
        if depth and depth.lower() not in DEPTHS:
            raise OptionError(f"The depth must be 16, 24 or float, not '{depth}'.")
        format = (format or self.format).lower()
        possible = _FORMATS[format].depths
        kept_depth = self.depth if self.depth in possible else possible[-1]
        return Encoding(format, (depth or kept_depth).lower())

    @property
    def is_float(self) -> bool:
        return self.depth in ("float", "double")

    @property
    def needs_float64(self) -> bool:
        """Whether float32 would round its samples."""
        return self.depth in ("32", "double")

    @property
    def bits(self) -> int:
        return _DEPTHS[self.depth].bits

    @property
    def suffixes(self) -> tuple[str, ...]:
        """Those that such a file may have, the usual one first."""
        return _FORMATS[self.format].suffixes

    @property
    def container(self) -> str:
        return _FORMATS[self.format].container

    @property
    def subtype(self) -> str:
        is_unsigned = self.depth == "8" and self.format in ("wav", "rf64", "w64")
        return "PCM_U8" if is_unsigned else _DEPTHS[self.depth].subtype

    def check_holds(self, channels: int, sample_rate: int = 1) -> None:
        if self.format != "flac":
            return
        if channels > _FLAC_CHANNELS:
            raise OutputError(
                f"FLAC holds {_FLAC_CHANNELS} channels at most, not {channels}. Use --format wav."
            )
        if sample_rate > _FLAC_HIGHEST_RATE or (sample_rate > _FLAC_ANY_RATE and sample_rate % 10):
            raise OutputError(f"FLAC cannot hold a rate of {sample_rate} Hz. Use --format wav.")
