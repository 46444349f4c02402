"""Sound that is injected into one track, past its microphone: a jingle, a remote caller.

The filters take it for the track's source, and so put it, inverted, into every other track. It
shows as bleed that is predicted and does not come. Those moments are kept out of the fit, and in
them the prediction is split into what the microphone did hear and what it did not.
"""

from typing import NamedTuple

import numpy as np

from bsscli.dsp.curves import presence
from bsscli.dsp.spans import find_runs, merged_spans, widened
from bsscli.dsp.stft import Stft, local_power
from bsscli.kernels import matrices
from bsscli.kernels.smoothing import smooth_bins
from bsscli.pipeline.estimate.bleed.gain_step import STFT, Residual
from bsscli.pipeline.estimate.bleed.paths import Paths, convolve

LOUDER = 8  # times its own power, that a cell comes out where predicted bleed is absent
FAINT = 0.03  # of its usual power, which long filters leave before and after any sound
SHARE, EVIDENCE = 0.015, 40  # of a frame's cells that chance may make so; nats for each unit more
AUDIBLE = 0.1  # of a track's usual bleed, that the cells must hold
SWITCH = 1e-9  # the chance that such sound begins or ends in a frame
MARGIN_SECONDS = 0.3
WINDOW_SECONDS = 0.096
ROUNDS = 16
NEAR_FRAMES, NEAR_BINS = 3, 100  # each way
FRAME_SAY = 0.15  # the exponent of the mean over those bins, in a variance


class Injection(NamedTuple):
    track: int  # that has the sound
    span: range


def find_injected(residual: Residual, within: range, sample_rate: int) -> list[Injection]:
    """The `residual` is of the samples `within`, at a lower rate."""
    low, factor = residual.block, round(sample_rate / residual.block.sample_rate)
    spectra = STFT.analyse(low.samples)
    heard = np.array([local_power(each) for each in spectra])
    left = np.array([local_power(each) for each in residual.left])
    is_absent = left > LOUDER * heard + FAINT * heard.mean(axis=1, keepdims=True)
    is_absent &= (STFT.frames_with(low.missing) == 0)[..., None] & (heard > 0)
    usual_bleed = (abs(spectra - residual.left) ** 2).sum(axis=2).mean(axis=1, keepdims=True)
    false = ((left * is_absent).sum(axis=2) / (usual_bleed + 1e-20)).max(axis=0)  # (frame,)
    evidence = EVIDENCE * (is_absent.mean(axis=2).max(axis=0) - SHARE)
    margin, hop, found = round(MARGIN_SECONDS * low.sample_rate) * factor, STFT.hop * factor, []
    runs = find_runs(presence(evidence.clip(max=2), SWITCH) > 0.5, 1)
    spans = [widened(range(r.start * hop, r.stop * hop), margin, len(within)) for r in runs]
    for span in merged_spans(spans):
        frames = slice(span.start // hop, span.stop // hop)
        cells = is_absent[:, frames].any(axis=0)
        track = int(np.log(heard[:, frames][:, cells] + 1e-12).sum(axis=1).argmax())
        if false[frames].mean() > AUDIBLE:
            found.append(Injection(track, within[span.start : span.stop]))
    return found


def false_bleed(kept: np.ndarray, track: int, paths: Paths, sample_rate: int) -> np.ndarray:
    """What the filters took from each of (sample, track) for the injected sound of one."""
    stft = Stft.of_about(WINDOW_SECONDS * sample_rate, overlap=4)
    rows = matrices.inverse(paths.mixing)
    predicted = convolve(-rows[:, [track]] / rows[track, track], kept[:, [track]])
    false = np.zeros_like(kept)
    for other in np.flatnonzero(np.arange(len(rows)) != track):
        both = stft.analyse(np.column_stack([kept[:, other], predicted[:, other]]))
        false[:, other] = stft.synthesise(_not_heard(both[0] + both[1], both[1])[None], len(kept)).T
    # What they put into the others came back to the track as bleed.
    false[:, track] = -paths.spill_into(np.array([track]), false)[:, 0]
    return false


def _not_heard(heard: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """What to add to `heard - predicted` to have the microphone's own sound.

    `heard` is own sound plus bleed, and `predicted` is that bleed plus the injection. The three
    are Gaussian, with variances that are smooth in time and frequency, and are found by EM.
    """
    of_heard, of_predicted = local_power(heard) + 1e-12, local_power(predicted) + 1e-12
    own, bleed, injected = of_heard / 2, np.minimum(of_heard, of_predicted) / 2, of_predicted / 2
    for _ in range(ROUNDS):
        doubt = 1 / (1 / own + 1 / bleed + 1 / injected)
        mean = doubt * (heard / own + predicted / injected)
        own, bleed, injected = (
            _variance(abs(part) ** 2 + doubt) for part in (heard - mean, mean, predicted - mean)
        )
    return np.asarray(predicted - mean)


def _variance(power: np.ndarray) -> np.ndarray:
    """A talker who is silent in most bins of a frame is so in the rest, so each frame has a say."""
    near = smooth_bins(power.T, NEAR_FRAMES).T.clip(1e-12)
    return np.asarray(
        near ** (1 - FRAME_SAY) * smooth_bins(near, NEAR_BINS).clip(1e-12) ** FRAME_SAY
    )
