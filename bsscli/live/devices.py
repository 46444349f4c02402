"""Sound devices, through PortAudio. Its callbacks only move samples; the work is done elsewhere."""

import queue
import threading
import time
from contextlib import ExitStack, suppress
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from bsscli.audio.pcm import PcmFormat
from bsscli.errors import BsscliError, InputError, MissingExtraError, OutputError
from bsscli.live.ends import Source
from bsscli.live.setup import CHANNELS

# In seconds
BLOCK, DEVICE_BUFFER = 0.005, 0.02
PATIENCE = 3  # without a callback, after which a device counts as gone
MOST_BEHIND = 2  # that the input may wait for us, before some is dropped
FIRST_RESERVE, MOST_RESERVE = 0.015, 0.2  # that is held back for playing, against uneven work
FILE_RESERVE = 0.3  # where delay does not matter
WATCHED = 1  # over which the lowest reserve is found

SERVER_CHANNELS = 32  # a sound server offers so many or more, whatever is behind it


class Device(NamedTuple):
    number: int
    name: str
    system: str
    inputs: int
    outputs: int
    sample_rate: int


def list_devices() -> list[Device]:
    library = _library()
    return [
        Device(
            each["index"],
            each["name"],
            library.query_hostapis(each["hostapi"])["name"],
            each["max_input_channels"],
            each["max_output_channels"],
            round(each["default_samplerate"]),
        )
        for each in library.query_devices()
    ]


def find_device(wanted: str, side: str) -> Device:
    """By its number, its name or a part of that. `side` is "inputs" or "outputs"."""
    devices = [each for each in list_devices() if getattr(each, side)]
    text = wanted.casefold()
    found = [each for each in devices if text in (str(each.number), each.name.casefold())]
    if not found and text == "default":
        usual = _library().default.device[side == "outputs"]
        found = [each for each in devices if each.number == usual]
    if not found and not text.isdecimal():
        found = [each for each in devices if text in each.name.casefold()]
    if len(found) == 1:
        return found[0]
    error = InputError if side == "inputs" else OutputError
    if found:
        named = ", ".join(f"{each.number} ({each.name}, {each.system})" for each in found)
        raise error(f"'{wanted}' fits several devices. Give the number of one: {named}.")
    raise error(f"No device with {side} is called '{wanted}'. See bsscli live --list-devices.")


class Microphones:
    """A `Source`. It begins to record at the first `read`."""

    is_live = True

    def __init__(
        self, device: Device, channels: int | None, sample_rate: int | None, resources: ExitStack
    ) -> None:
        usual = 2 if device.inputs >= SERVER_CHANNELS else min(device.inputs, CHANNELS[1])
        self.format = PcmFormat("float", sample_rate or device.sample_rate, channels or usual)
        self._name, self.dropouts, self._is_started = device.name, 0, False
        self._blocks: queue.Queue[np.ndarray] = queue.Queue(round(MOST_BEHIND / BLOCK))
        self._stream = _open(device, "inputs", self.format, self._take, resources)
        self.delay = float(self._stream.latency)

    def read(self) -> np.ndarray:
        try:
            if not self._is_started:
                self._is_started = True
                self._stream.start()
            return self._blocks.get(timeout=PATIENCE)
        except (queue.Empty, _library().PortAudioError):
            raise InputError(f"{self._name}: it gives no more sound. Is it unplugged?") from None

    def _take(self, samples: np.ndarray, count: int, times: object, status: Any) -> None:
        self.dropouts += status.input_overflow or self._blocks.full()
        with suppress(queue.Full):
            self._blocks.put_nowait(samples.copy())


class Player:
    """A `Sink`. Its clock is not the source's, so its reserve is kept level by slipping samples."""

    def __init__(self, device: Device, channels: int, source: Source, resources: ExitStack) -> None:
        self._name, self._source, self._rate = device.name, source, source.format.sample_rate
        self.dropouts, self._reserve = 0, round(FIRST_RESERVE * self._rate)
        self._waiting, self._lock = np.zeros((0, channels), np.float32), threading.Lock()
        self._is_playing = self._is_ending = False
        self._lowest, self._watched, self._excess = 0, 0, 0  # samples
        format = PcmFormat("float", self._rate, channels)
        self._stream = _open(device, "outputs", format, self._give, resources)
        self._called: float | None = None

    @property
    def delay(self) -> float:
        return float(self._stream.latency + len(self._waiting) / self._rate)

    def write(self, samples: np.ndarray) -> None:
        if self._called is None:
            self._called = time.monotonic()
            with suppress(_library().PortAudioError):  # then it never calls, which is reported
                self._stream.start()
        self._wait_until(np.inf if self._source.is_live else FILE_RESERVE * self._rate)
        with self._lock:
            if self._excess and self._source.is_live and len(samples) > 2:
                samples = slipped(samples, step := int(np.sign(self._excess)))
                self._excess -= step
            self._waiting = np.concatenate([self._waiting, samples.clip(-1, 1)], dtype=np.float32)

    def drain(self) -> None:
        self._is_ending = True
        self._wait_until(0)
        time.sleep(self._stream.latency)

    def _wait_until(self, left: float) -> None:
        while True:
            if self._called and time.monotonic() - self._called > PATIENCE:
                raise OutputError(f"{self._name}: it takes no more sound. Is it unplugged?")
            if len(self._waiting) <= left:
                return
            time.sleep(BLOCK)

    def _give(self, out: np.ndarray, count: int, times: object, status: Any) -> None:
        self._called = time.monotonic()
        out[:] = 0
        with self._lock:
            self.dropouts += status.output_underflow and self._is_playing
            self._is_playing |= self._is_ending or len(self._waiting) >= self._reserve + count
            if not self._is_playing:
                return
            part, self._waiting = self._waiting[:count], self._waiting[count:]
            out[: len(part)] = part
            if len(part) < count and not self._is_ending:
                self.dropouts, self._is_playing = self.dropouts + 1, False
                self._reserve = min(self._reserve * 3 // 2, round(MOST_RESERVE * self._rate))
            self._watch(count)

    def _watch(self, count: int) -> None:
        waiting = len(self._waiting)
        self._lowest = min(self._lowest, waiting) if self._watched else waiting
        self._watched += count
        if self._watched < WATCHED * self._rate:
            return
        excess, self._watched = self._lowest - self._reserve, 0
        self._excess = excess if abs(excess) > self._reserve / 2 else 0
        if self._source.is_live and excess > MOST_RESERVE * self._rate:  # as after a stall
            self._waiting, self._excess = self._waiting[excess:], 0
            self.dropouts += 1


def slipped(samples: np.ndarray, step: int) -> np.ndarray:
    """With one sample fewer (1) or more (-1), where the sound is flattest and hides it best."""
    slopes = abs(np.diff(samples, axis=0)).sum(axis=1)
    at = int((slopes[1:] + slopes[:-1]).argmin()) + 1
    return np.concatenate([samples[:at], samples[at + step :]])


def _open(device: Device, side: str, format: PcmFormat, callback: Any, resources: ExitStack) -> Any:
    library, error = _library(), InputError if side == "inputs" else OutputError
    if format.channels > (most := getattr(device, side)):
        raise error(
            f"{device.name}: it has {most} {side}, and {format.channels} are needed. "
            "Choose another device, or fewer --channels."
        )
    try:
        stream = (library.InputStream if side == "inputs" else library.OutputStream)(
            samplerate=format.sample_rate,
            blocksize=round(BLOCK * format.sample_rate),
            device=device.number,
            channels=format.channels,
            dtype="float32",
            latency=DEVICE_BUFFER,
            callback=callback,
        )
    except library.PortAudioError as cause:
        raise error(
            f"{device.name}: it cannot be opened with {format.channels} channels at "
            f"{format.sample_rate} Hz: {cause.args[0]}. Its own rate is {device.sample_rate}: "
            "try that with --rate, and close other programs that hold it."
        ) from cause
    resources.callback(stream.close)
    return stream


def _library() -> ModuleType:
    try:
        import sounddevice
    except ImportError:
        raise MissingExtraError("A sound device", "live") from None
    except OSError as error:
        raise BsscliError(
            "Sound devices need PortAudio. On Debian or Ubuntu, run: apt install libportaudio2"
        ) from error
    except Exception as error:  # its own error class cannot be imported before it has started
        raise BsscliError(f"The sound system cannot be started: {error}") from error
    return sounddevice
