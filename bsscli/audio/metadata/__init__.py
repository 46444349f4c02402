"""What a file says besides its samples, in a form that can go into another file."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from bsscli.audio.metadata.broadcast import with_track_list, without_track_lines

# The bits of a WAVE channel mask, from the lowest.
SPEAKERS = (
    *("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR"),
    *("TC", "TFL", "TFC", "TFR", "TBL", "TBC", "TBR"),
)
# Text tags that go from one container to another: FLAC's name, and that in a WAV's INFO list.
COMMON_TAGS = {
    "TITLE": b"INAM",
    "ARTIST": b"IART",
    "ALBUM": b"IPRD",
    "COMMENT": b"ICMT",
    "COPYRIGHT": b"ICOP",
    "DATE": b"ICRD",
    "GENRE": b"IGNR",
    "TRACKNUMBER": b"ITRK",
}
FLAC_CUE_SHEET = b"\5"

_CHUNK_OVERHEAD = 32  # the longest header and padding
_CUE_POINT = struct.Struct("<II4sIII")  # id, position, chunk, two unused offsets, sample
_OTHER_MARKERS = (b"smpl", b"r64m", b"MARK", b"INST", b"mark", b"regn", FLAC_CUE_SHEET)


class Extra(NamedTuple):
    """A chunk, or a FLAC block, that is carried over as it is."""

    name: bytes
    contents: bytes

    @property
    def is_cue_list(self) -> bool:
        """Whether it has a WAV's cue points or their labels."""
        return self.name == b"cue " or (self.name == b"LIST" and self.contents[:4] == b"adtl")


@dataclass(frozen=True)
class Metadata:
    start_time: float | None = None  # of the first sample, in seconds since midnight
    track_names: tuple[str, ...] = ()  # one for each channel, unless none has a name
    channel_mask: int | None = None
    tags: tuple[tuple[str, str], ...] = ()  # name and text
    bext: bytes = b""
    ixml: bytes = b""
    family: str = ""  # of the containers that can hold `extras`
    extras: tuple[Extra, ...] = ()
    is_b_format: bool = False  # whether the channels are ambisonic, as an .amb file marks them

    @property
    def speakers(self) -> tuple[str, ...]:
        """The mask's speaker for each channel. Channels beyond these have none."""
        mask = self.channel_mask or 0
        return tuple(name for bit, name in enumerate(SPEAKERS) if mask >> bit & 1)

    @property
    def most_bytes(self) -> int:
        """At least the room that it takes in a file."""
        parts = [self.bext, self.ixml, *(extra.contents for extra in self.extras)]
        parts += [text.encode(errors="replace") for _, text in self.tags]
        return sum(len(part) + _CHUNK_OVERHEAD for part in parts if part)

    @staticmethod
    def side_by_side(files: Sequence[tuple["Metadata", int]]) -> "Metadata":
        """Of files whose channels are put together, each given with its number of channels."""
        if len(files) == 1:
            return files[0][0]
        names = tuple(name for file, count in files for name in file.track_names or [""] * count)
        return replace(files[0][0], track_names=names if any(names) else (), channel_mask=None)

    def moved(
        self, start_time: float | None, new_position: Callable[[int], float] | None = None
    ) -> "Metadata":
        """For the same sound on another clock. `new_position` says where a sample has gone.

        Cue points move with their samples. Markers that cannot be moved are dropped.
        """
        extras = [extra for extra in self.extras if extra.name not in _OTHER_MARKERS]
        if new_position:
            extras = [_moved_cues(e, new_position) if e.name == b"cue " else e for e in extras]
        else:
            extras = [extra for extra in extras if not extra.is_cue_list]
        return replace(self, start_time=start_time, extras=tuple(extras))

    def for_stem(self, name: str, channels: Sequence[int] | None = None) -> "Metadata":
        """What places a stem in an editor. It has one channel, or these of the recording."""
        names, mask = [name], None
        if channels is not None:
            known = self.track_names
            names = [known[channel] if known else "" for channel in channels]
            mask = self._mask_for(channels)
        cues = tuple(extra for extra in self.extras if extra.is_cue_list)
        return Metadata(
            start_time=self.start_time,
            channel_mask=mask,
            bext=without_track_lines(self.bext),
            ixml=with_track_list(self.ixml, names),
            family=self.family if cues else "",
            extras=cues,
        )

    def _mask_for(self, channels: Sequence[int]) -> int | None:
        """A mask cannot say that channels have changed places."""
        speakers = self.speakers
        if not speakers or list(channels) != sorted(channels):
            return None
        return mask_of([speakers[channel] for channel in channels if channel < len(speakers)])


NO_METADATA = Metadata()


def mask_of(speakers: Sequence[str]) -> int:
    return sum(1 << SPEAKERS.index(speaker) for speaker in speakers)


def metadata_of(recording: object) -> Metadata:
    """Recordings that come from files have some; arrays have none."""
    return getattr(recording, "metadata", NO_METADATA)


def _moved_cues(cues: Extra, new_position: Callable[[int], float]) -> Extra:
    table = cues.contents[4:]  # after their count
    points = []
    for number, _, chunk, *offsets, sample in _CUE_POINT.iter_unpack(
        table[: len(table) - len(table) % _CUE_POINT.size]
    ):
        sample = min(max(round(new_position(sample)), 0), 2**32 - 1)
        points.append(_CUE_POINT.pack(number, sample, chunk, *offsets, sample))
    return Extra(cues.name, struct.pack("<I", len(points)) + b"".join(points))
