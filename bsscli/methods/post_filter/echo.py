"""The post-filter of a call: residual echo suppression.

The power of what is left, `P`, is taken to be noise `N`, residual echo `R`, and in some frames the
microphone's own sound. `R` is a learnt mix of three powers: the cancelled echo's, the playback's
with a decay, and the playback's over all bands, since distortion spreads. It is fitted to the
frames without own sound, and those are found from how far `P` stands over `N + R`. The two steps
alternate, from too much echo downwards. All arrays are (frame, band).
"""

import numpy as np

from bsscli.dsp.curves import presence
from bsscli.kernels.banding import triangular_bands
from bsscli.methods.post_filter import (
    TONE_MARGIN,
    Filtered,
    Tally,
    smoothed,
    suppression_gain,
    with_decay,
)

NARROWEST_BAND, BAND_WIDTH = 30, 0.04  # in Hz, and as a share of its frequency
ROUNDS, UPDATES = 8, 4
USUAL_NOISE = 1.25  # over that of the quietest frames
OUTLIER = 10  # times the model; a cell counts for no more, since it may be own sound
OWN_SOUND = 0.9  # the mean of log(1 + P / (N + R)), which is 0.7 where the model holds
EVIDENCE, MOST_EVIDENCE = 4.0, 3.0  # nats for each unit of that, and in any one frame
SWITCH = 1e-3  # the chance that own sound begins or ends in a frame
LOWEST_GAIN = 0.03  # lower than usual, since an echo can be far louder than the voice


def suppress_echo(
    heard: np.ndarray, echo: np.ndarray, played: np.ndarray, strength: float, sample_rate: int
) -> tuple[np.ndarray, Tally]:
    """All that is to go. Spectra are (frame, bin); `played` has the loudspeakers first."""
    bands = triangular_bands(heard.shape[1], sample_rate, NARROWEST_BAND, BAND_WIDTH)
    track = Filtered(heard, echo, bands)
    source = with_decay(np.sum([smoothed(bands.powers(x, x))[0] for x in played], axis=0))
    broad = np.broadcast_to(source.sum(axis=1, keepdims=True), source.shape)
    left, noise = track.kept, track.room_tone
    residual, is_own = _residual(left, noise, np.array([with_decay(track.removed), source, broad]))

    opening = 1 - strength * (1 - is_own[:, None])
    gain = suppression_gain(left, strength * residual, opening, TONE_MARGIN * noise, LOWEST_GAIN)
    # Far from any playback there is no echo, and a faint sound of its own is not to be lost.
    gain = track.capped(np.maximum(gain, 1 - residual / noise))
    own = is_own[:, None] * np.maximum(left - noise - residual, 0)
    return track.mixed(1 - gain, gain), Tally.of(track.removed, left, own, noise, gain)


def _residual(
    left: np.ndarray, noise: np.ndarray, causes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`R`, and each frame's chance of own sound. The weights minimise the I-divergence."""
    weights = left.sum(axis=0) / causes.sum(axis=1) / len(causes)
    is_own, noise = np.zeros(len(left)), USUAL_NOISE * noise
    for _ in range(ROUNDS):
        counted = causes * (1 - is_own[:, None] + 1e-9)
        for _ in range(UPDATES):
            ratio = left / (noise + np.einsum("cb,ctb->tb", weights, causes))
            weights *= np.einsum("ctb,tb->cb", counted, ratio.clip(max=OUTLIER)) / counted.sum(1)
        residual = np.einsum("cb,ctb->tb", weights, causes)
        excess = np.log1p(left / (noise + residual)).mean(axis=1)
        is_own = presence(np.minimum(EVIDENCE * (excess - OWN_SOUND), MOST_EVIDENCE), SWITCH)
    return residual, is_own
