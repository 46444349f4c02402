"""Mains hum, found and subtracted block by block."""

from collections.abc import Callable

import numpy as np

from bsscli.dsp.filters import peak_gain
from bsscli.dsp.piecewise import blockwise
from bsscli.dsp.spans import cut, is_digital_silence
from bsscli.dsp.spool import Spool
from bsscli.dsp.views import Picked, Subtracted
from bsscli.kernels.threads import parallel_map
from bsscli.methods.hum import find_hum
from bsscli.recording import Recording

HUM_SECONDS, HUM_SAMPLES, HUM_MARGIN = 30, 2**21, 2  # of a block; and seconds beside it
HUM_PROBES = 6  # blocks


def without_hum(sounds: Recording, name: Callable[[int], str], notices: list[str]) -> Recording:
    """A channel in which no probe finds hum is left exactly as it is."""
    rate = sounds.sample_rate
    blocks = cut([range(sounds.length)], min(HUM_SECONDS * rate, HUM_SAMPLES))

    def hum_in(signal: np.ndarray) -> np.ndarray | None:
        hum = find_hum(signal / (gain := peak_gain(signal)), rate)
        return None if hum is None else gain * hum * ~is_digital_silence(signal)

    humming: set[int] = set()
    for probe in blocks[:: -(-len(blocks) // HUM_PROBES)]:
        signals = sounds.read(probe.start, probe.stop).T
        humming |= {n for n, x in enumerate(signals) if n not in humming and hum_in(x) is not None}
    if not (channels := sorted(humming)):
        return sounds
    notices.append(
        f"Mains hum was taken out of {' and '.join(dict.fromkeys(map(name, channels)))}."
    )

    def make(_: int, span: range) -> np.ndarray:
        hums = parallel_map(hum_in, Picked(sounds, channels).read(span.start, span.stop).T)
        return np.column_stack([np.zeros(len(span)) if hum is None else hum for hum in hums])

    hum = Spool(blockwise(Picked(sounds, channels), blocks, HUM_MARGIN, make))
    return Subtracted(sounds, hum, channels)
