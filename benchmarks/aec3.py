"""WebRTC's echo canceller AEC3, through `pip install livekit`, and a score that is fair to it."""

import numpy as np
from fast_bss_eval.numpy import sdr
from scipy.signal import correlate

FRAME_SECONDS = 0.01
PEAK = 0.5  # of full scale, to which each track is brought; it works on 16 bits
LONGEST_LATENCY = 0.03  # seconds


def aec3(
    microphone: np.ndarray,
    playback: np.ndarray,
    rate: int,
    *,
    delay_ms: int = 0,
    high_pass: bool = False,
    noise_suppression: bool = False,
) -> np.ndarray:
    """The microphone as AEC3 leaves it, at its own level, with AEC3's latency taken off."""
    from livekit import rtc

    module = rtc.AudioProcessingModule(
        echo_cancellation=True, high_pass_filter=high_pass, noise_suppression=noise_suppression
    )
    size, gains = round(FRAME_SECONDS * rate), []
    tracks = []
    for track in (microphone, playback):
        gains.append(PEAK * 2**15 / abs(track).max())
        padded = np.pad(track * gains[-1], (0, -len(track) % size + 4 * size))
        tracks.append(np.round(padded).astype(np.int16).reshape(-1, size))
    frames = []
    for near, far in zip(*tracks, strict=True):
        module.process_reverse_stream(rtc.AudioFrame(far.tobytes(), rate, 1, size))
        module.set_stream_delay_ms(delay_ms)
        module.process_stream(frame := rtc.AudioFrame(near.tobytes(), rate, 1, size))
        frames.append(np.array(frame.data, float))
    output = np.concatenate(frames) / gains[0]
    lags = correlate(output, microphone)[len(microphone) - 1 :][: round(LONGEST_LATENCY * rate)]
    return output[lags.argmax() :][: len(microphone)]


def sdr_gain(voice: np.ndarray, microphone: np.ndarray, cleaned: np.ndarray) -> float:
    """In dB. SDR forgives a filter of 512 taps, as AEC3's high-pass and band splitting are."""
    before, after = (float(sdr(voice[None], track[None])[0]) for track in (microphone, cleaned))
    return after - before
