"""One audio stream of a media file, decoded into a track."""

from typing import Any

import av
import numpy as np
from av.audio.plane import AudioPlane

from bsscli.audio.decoding.arrangement import Track
from bsscli.audio.encoding import Encoding

_LOSSLESS_CODECS = ("alac", "flac", "wavpack", "ape", "tta", "truehd", "wmalossless", "pcm_")
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
# These have no timestamps, and FFmpeg's guesses at them can be far out. So frames are counted.
_UNSTAMPED = ("avi", "mp3", "aac", "ac3", "eac3")
_MOST_OGG_SHORTFALL = 0.1  # seconds
_TRAILING_JUNK = 2  # packets that a tag at the end of an MP3 may be taken for
_FLAC_BITS = slice(12, 14)  # of its stream info, whose bits 4 to 8 have the depth less one


class StreamDecoder:
    """Give it the stream's packets, and then `finish`. What cannot be decoded leaves a hole."""

    def __init__(self, stream: av.AudioStream) -> None:
        self.stream, self._container = stream, stream.container.format.name
        self.depth = _depth(stream)
        tick = float(stream.time_base or 0)
        self.track = Track(is_fine=Encoding(depth=self.depth).needs_float64, tick=tick)
        self._held: av.AudioFrame | None = None  # the latest frame, which may be the last
        self._stamp: float | None = None  # of that frame
        self._stated_seconds = 0.0  # of its packet
        self._frames = self._failures = self._recent_failures = 0

    def decode(self, packet: av.Packet | None) -> None:
        try:
            frames = self.stream.codec_context.decode(packet)
        except av.FFmpegError:
            self._failures += 1
            self._recent_failures += 1
            return
        for frame in frames:
            stamp = frame.time
            if held := self._held:
                self.track.append(_samples_of(held), held.sample_rate, self._stamp)
                if self._container in _UNSTAMPED:
                    lost_seconds = self._recent_failures * held.samples / held.sample_rate
                    stamp = self.track.end + lost_seconds
            self._held, self._stamp = frame, stamp
            self._frames, self._recent_failures = self._frames + 1, 0
            if packet:
                self._stated_seconds = (packet.duration or 0) * float(packet.time_base or 0)

    def finish(self) -> None:
        self.decode(None)  # a decoder may hold frames back
        if last := self._held:
            # MP4 states how much of the last frame is sound, but FFmpeg gives all of it.
            stated = round(self._stated_seconds * last.sample_rate)
            length = stated if stated > 0 and self._container.startswith("mov") else None
            self.track.append(_samples_of(last)[:length], last.sample_rate, self._stamp)

    @property
    def has_audio(self) -> bool:
        """Bytes that only happen to look like MP3 or AAC give mostly failures."""
        return self.track.seconds > 0 and self._frames > self._failures - self._recent_failures

    @property
    def ends_in_damage(self) -> bool:
        stated = (self.stream.duration or 0) * float(self.stream.time_base or 0)
        found = self.track.end - self.track.timing.start
        if self._container == "ogg" and stated - found > _MOST_OGG_SHORTFALL:
            return True  # a lost page near the end leaves no step in the timestamps
        return self._recent_failures > (_TRAILING_JUNK if self._container in ("mp3", "aac") else 0)


def _samples_of(frame: av.AudioFrame) -> np.ndarray:
    """(sample, channel), with full scale at 1.

    Not by `to_ndarray`, which crashes on eight planes or more in the PyAV that Python 3.10 gets.
    """
    channels = frame.layout.nb_channels
    planes = channels if frame.format.is_planar else 1
    dtype, count = _SAMPLE_TYPES[frame.format.packed.name], frame.samples * channels // planes
    buffers: list[Any] = [AudioPlane(frame, index) for index in range(planes)]
    values = np.array([np.frombuffer(buffer, dtype, count) for buffer in buffers])
    samples = values.T.reshape(frame.samples, channels)
    if samples.dtype.kind == "f":
        return samples
    scaled = samples / 2.0 ** (8 * samples.itemsize - 1)
    return scaled - 1 if samples.dtype.kind == "u" else scaled


def _depth(stream: av.AudioStream) -> str:
    """The depth of a file that holds the decoded samples without loss."""
    codec = stream.codec_context
    if not codec.name.startswith(_LOSSLESS_CODECS) or not codec.format:
        return "float"
    flac_bits = (int.from_bytes((codec.extradata or b"")[_FLAC_BITS], "big") >> 4 & 31) + 1
    is_wide = flac_bits > 24 if codec.name == "flac" else codec.name.startswith("pcm_s32")
    depths = {"u8": "8", "s16": "16", "s32": "32" if is_wide else "24", "dbl": "double"}
    return depths.get(codec.format.packed.name, "float")
