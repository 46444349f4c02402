"""One audio stream of a media file, decoded into a working copy that keeps its timing."""

from collections.abc import Iterator
from typing import Any

import av
import numpy as np
from av.audio.plane import AudioPlane

from bsscli.audio.decoding.working_copy import WorkingCopy

_LOSSLESS_CODECS = ("alac", "flac", "wavpack", "ape", "tta", "truehd", "wmalossless", "pcm_")
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_CLOCK_JITTER = 0.1  # seconds by which a timestamp may be off although no sound is missing
_STAMP_ROUNDING = 0.002  # seconds; Matroska counts in thousandths
_FREE_SILENCE = 60  # seconds of gaps that are filled beyond the length of the sound itself
_TRAILING_JUNK = 2  # packets that a tag at the end of an MP3 may be taken for


class StreamDecoder:
    """Give it the stream's packets, and then `finish`. What cannot be decoded becomes silence."""

    def __init__(self, stream: av.AudioStream, sample_rate: int) -> None:
        self.stream = stream
        self.channels: int = stream.channels
        self.depth = _depth(stream)
        self.start_time = 0.0  # of the first sample, in seconds on the file's clock
        self.copy = WorkingCopy(sample_rate, self.channels, is_fine=self.depth in ("32", "double"))
        self._owns_copy = True
        self._rate: int = stream.sample_rate  # of the decoded frames
        self._resampler = None
        if sample_rate != self._rate:
            import soxr  # few files need it

            self._resampler = soxr.ResampleStream(self._rate, sample_rate, self.channels, "float64")
        self._pending: list[np.ndarray] = []
        self._pending_length = 0
        self._sound = self._silence = self._padding = 0  # samples at `_rate`
        self._due_time: float | None = None  # of the next frame
        self._frames = self._failures = self._recent_failures = 0
        self._gaps: list[float] = []  # where each begins, in seconds
        self._foreign_seconds = 0.0  # of frames with another rate or other channels

    def decode(self, packet: av.Packet | None) -> None:
        try:
            frames = self.stream.codec_context.decode(packet)
        except av.FFmpegError:
            self._failures += 1
            self._recent_failures += 1
            return
        for frame in frames:
            if (frame.sample_rate, frame.layout.nb_channels) == (self._rate, self.channels):
                self._take(frame)
            else:
                self._foreign_seconds += frame.samples / max(frame.sample_rate, 1)
        if packet and frames and packet.duration and packet.time_base:
            stated = round(packet.duration * self._rate * float(packet.time_base))
            self._padding = frames[-1].samples - max(stated, 1)

    def finish(self) -> None:
        self.decode(None)  # a decoder may hold frames back
        self._flush(is_last=True)
        # MP4 states how much of the last frame is sound, but FFmpeg gives all of it.
        if self.stream.container.format.name.startswith("mov") and self._padding > 0:
            self.copy.length -= self._padding * self.copy.sample_rate // self._rate

    @property
    def has_audio(self) -> bool:
        """Bytes that only happen to look like MP3 or AAC give mostly failures."""
        return self.copy.length > 0 and self._frames > self._failures - self._recent_failures

    @property
    def ends_in_damage(self) -> bool:
        stream, container = self.stream, self.stream.container.format.name
        stated = (stream.duration or 0) * (stream.time_base or 0)
        if container == "ogg" and stated - self._seconds > _CLOCK_JITTER:
            return True  # a lost page near the end leaves no jump in the timestamps
        return self._recent_failures > (_TRAILING_JUNK if container in ("mp3", "aac") else 0)

    def remarks(self) -> Iterator[str]:
        """What was done to it, as sentences without their subject."""
        if self._rate != self.copy.sample_rate:
            yield f"was resampled from {self._rate} to {self.copy.sample_rate} Hz"
        if self._gaps:
            others = f" and in {len(self._gaps) - 1} later places" if len(self._gaps) > 1 else ""
            yield (
                f"is damaged or missing at {self._gaps[0]:.2f} s{others}; "
                f"{self._silence / self._rate:.2f} s of silence stand in"
            )
        if self._foreign_seconds > _CLOCK_JITTER:
            yield f"has {self._foreign_seconds:.2f} s at another rate or channel count, left out"

    def hand_over(self) -> WorkingCopy:
        """The copy, which is now the caller's to close."""
        self._owns_copy = False
        return self.copy

    def close(self) -> None:
        if self._owns_copy:
            self.copy.close()

    @property
    def _seconds(self) -> float:
        return (self._sound + self._silence) / self._rate

    def _take(self, frame: av.AudioFrame) -> None:
        time = self._due_time if frame.time is None else frame.time
        tolerance = _STAMP_ROUNDING if self._recent_failures else _CLOCK_JITTER
        if time is not None:
            if self._due_time is None:
                self.start_time = time
            elif time - self._due_time > tolerance:
                self._fill_gap(time - self._due_time)
            self._due_time = time + frame.samples / self._rate
        self._append(_samples_of(frame))
        self._sound += frame.samples
        self._frames += 1
        self._recent_failures = 0

    def _fill_gap(self, seconds: float) -> None:
        """Silence keeps what follows in its place. A gap too long to believe is closed up."""
        self._gaps.append(self._seconds)
        length = round(seconds * self._rate)
        if self._silence + length <= self._sound + _FREE_SILENCE * self._rate:
            for start in range(0, length, self.copy.block_length):
                self._append(np.zeros((min(self.copy.block_length, length - start), self.channels)))
            self._silence += length

    def _append(self, block: np.ndarray) -> None:
        self._pending.append(block)
        self._pending_length += len(block)
        if self._pending_length * self.copy.sample_rate >= self.copy.block_length * self._rate:
            self._flush()

    def _flush(self, *, is_last: bool = False) -> None:
        block = np.concatenate([np.empty((0, self.channels)), *self._pending])
        self._pending, self._pending_length = [], 0
        if self._resampler:
            block = self._resampler.resample_chunk(np.ascontiguousarray(block), last=is_last)
        self.copy.append(block)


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
    wide = "32" if codec.name.startswith("pcm_s32") else "24"
    depths = {"u8": "8", "s16": "16", "s32": wide, "dbl": "double"}
    return depths.get(codec.format.packed.name, "float")
