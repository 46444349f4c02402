"""Sound of unknown length, read and written as it comes: a WAV stream, or raw PCM.

libsndfile and FFmpeg both fill a buffer before they give or write anything, which is delay.
"""

import struct
from io import RawIOBase
from typing import Literal, NamedTuple

import numpy as np

from bsscli.audio.encoding import RAW_DEPTHS, Encoding
from bsscli.audio.writing import WAV_LIMIT, stored
from bsscli.errors import InputError

INTEGER, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE  # WAV's format tags
GUID_ENDING = bytes.fromhex("000000001000800000aa00389b71")
UNKNOWN = 0xFFFFFFFF  # in place of a size
LARGEST_TRUE_SIZE = 0x7FF00000  # SoX and arecord write about 2 GiB when they do not know
LARGEST_HEADER_CHUNK = 2**24
CONVERT = "Put ffmpeg -i INPUT -f wav - before it, or name raw PCM with --raw."

Kind = Literal["file", "stream", "raw"]


class PcmFormat(NamedTuple):
    depth: str  # one of RAW_DEPTHS' values
    sample_rate: int
    channels: int

    @property
    def encoding(self) -> Encoding:
        return Encoding("wav", self.depth)

    @property
    def frame_bytes(self) -> int:
        return self.channels * self.encoding.bits // 8

    def decode(self, data: bytes) -> np.ndarray:
        """(sample, channel), where full scale is 1."""
        width = self.encoding.bits // 8
        if self.encoding.is_float:
            return np.frombuffer(data, f"<f{width}").reshape(-1, self.channels).astype(float)
        words = np.zeros((len(data) // width, 4), np.uint8)
        words[:, -width:] = np.frombuffer(data, np.uint8).reshape(-1, width)
        words[:, -1] ^= 0x80 * (width == 1)  # one byte is unsigned
        return words.view("<i4").reshape(-1, self.channels) / 2.0**31

    def encode(self, samples: np.ndarray) -> bytes:
        values, width = stored(samples, self.encoding).ravel(), self.encoding.bits // 8
        octets = values.view(np.uint8).reshape(-1, values.itemsize)[:, -width:]
        return (octets ^ 0x80 * (width == 1)).tobytes()

    def header(self, size: int | None) -> bytes:
        """For so many bytes of samples. Its length is the same for any, also past 4 GiB."""
        tag, bits = FLOAT if self.encoding.is_float else INTEGER, self.encoding.bits
        rates = (self.sample_rate, self.sample_rate * self.frame_bytes, self.frame_bytes, bits)
        if self.channels > 2 or (tag == INTEGER and bits > 16):
            layout = struct.pack("<HHIIHHHHIH", EXTENSIBLE, self.channels, *rates, 22, bits, 0, tag)
            layout += GUID_ENDING
        else:
            layout = struct.pack("<HHIIHHH", tag, self.channels, *rates, 0)
        layout = b"fmt " + struct.pack("<I", len(layout)) + layout + b"data"
        if size is None:  # aplay wants the format first
            return b"RIFF" + struct.pack("<I4s", UNKNOWN, b"WAVE") + layout + b"\xff" * 4
        whole = 44 + len(layout) + size + size % 2
        wide = struct.pack("<IQQQI", 28, whole, size, size // self.frame_bytes, 0)
        if size > WAV_LIMIT:
            return b"RF64\xff\xff\xff\xffWAVEds64" + wide + layout + b"\xff" * 4
        start = struct.pack("<4sI8sI28x", b"RIFF", whole, b"WAVEJUNK", 28)
        return start + layout + struct.pack("<I", size)


class PcmReader:
    """Reads a WAV header first, unless it is told the `format`."""

    def __init__(self, file: RawIOBase, name: str, format: PcmFormat | None = None) -> None:
        self._file, self._name, self._spare = file, name, b""
        self._left: int | None = None  # bytes of samples, where the header knows
        self.format = format or self._read_header()

    def read(self, most: int) -> np.ndarray:
        """As many samples as have come, but at least one. None are left if it is empty."""
        data, frame = self._spare, self.format.frame_bytes
        while len(data) < frame:
            wanted = most * frame - len(data)
            more = self._file.read(wanted if self._left is None else min(wanted, self._left))
            if not more:
                break
            data += more
            if self._left is not None:
                self._left -= len(more)
        whole = len(data) // frame * frame
        self._spare = data[whole:]
        return self.format.decode(data[:whole])

    def _exactly(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            if not (more := self._file.read(count - len(data))):
                raise InputError(f"{self._name}: it ended before any sound. Check what feeds it.")
            data += more
        return data

    def _read_header(self) -> PcmFormat:
        start, layout = self._exactly(12), b""
        if start[:4] not in (b"RIFF", b"RF64", b"BW64") or start[8:] != b"WAVE":
            raise InputError(f"{self._name}: it is not a WAV stream. {CONVERT}")
        while True:
            name, size = struct.unpack("<4sI", self._exactly(8))
            if name == b"data" or size > LARGEST_HEADER_CHUNK:
                break
            body = self._exactly(size + size % 2)
            layout = body if name == b"fmt " else layout
        if name != b"data" or len(layout) < 16:
            raise InputError(f"{self._name}: its WAV header is damaged. {CONVERT}")
        self._left = size if 0 < size < LARGEST_TRUE_SIZE else None
        tag, channels, rate, _, frame, _ = struct.unpack_from("<HHIIHH", layout)
        if tag == EXTENSIBLE:
            tag = int.from_bytes(layout[24:26], "little")
        for depth in RAW_DEPTHS.values():
            format = PcmFormat(depth, rate, channels)
            if (FLOAT if format.encoding.is_float else INTEGER, format.frame_bytes) == (tag, frame):
                return format
        raise InputError(f"{self._name}: its samples are not plain PCM or float. {CONVERT}")


class PcmWriter:
    """Holds nothing back. In a file, the header is true after every block, so it always plays."""

    def __init__(self, file: RawIOBase, format: PcmFormat, kind: Kind) -> None:
        self._file, self.format, self._size = file, format, 0
        self._is_kept_true = kind == "file"
        if kind != "raw":
            self._put(format.header(0 if self._is_kept_true else None))

    def write(self, samples: np.ndarray) -> None:
        data = self.format.encode(samples)
        self._size += len(data)
        self._put(data + bytes(self._is_kept_true and self._size % 2))  # chunks are padded
        if self._is_kept_true:
            self._file.seek(0)
            self._put(header := self.format.header(self._size))
            self._file.seek(len(header) + self._size)

    def _put(self, data: bytes) -> None:
        while data:
            data = data[self._file.write(data) :]
