"""Renewing a spatial model stretch by stretch, for talkers who lean, turn or walk.

A stretch has less to learn from than the excerpt had, so renewing costs a little where nothing has
moved. Half of each stretch is therefore put to the test on the other half first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bsscli.dsp.piecewise import Piecewise
from bsscli.dsp.processors import Place, Separator
from bsscli.dsp.spans import cut
from bsscli.dsp.spectrogram import spectra_of
from bsscli.kernels.threads import worker_threads
from bsscli.methods.spatial import hermitian
from bsscli.methods.spatial.angular_mixture import AngularMixture, expect
from bsscli.pipeline.estimate.underdetermined.inference import shared_priors, with_priors
from bsscli.pipeline.estimate.underdetermined.wiener_filter import SpatialModel
from bsscli.pipeline.segment.change_points import Stretch
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recording import Recording

STRETCH_SECONDS = 4.5
KEPT_BYTES = 160 * 2**20  # for all renewed covariances; stretches grow longer to stay within it
MOST_FRAMES = 256  # of a stretch that are learnt from
ITERATIONS = 3
MEMORY = 8  # frames' worth of weight that a silent source's covariances keep
FORGETTING = 4  # frames that a source must lead for that weight to fall by a factor of e
BROADENING = 0.1  # at the start, so that a source can find sound that has left its beam
HOME_PULL = 0.3  # of the way back to the still model at each stretch, so that no source strays
TEST_BIN_STEP = 5  # the test looks at every so many bins
TEST_RUN = 12  # frames that go to the same half: neighbours overlap, and would vouch for each other
TEST_MEMORY = 12  # points' worth of weight that the still model keeps in the test
MOVED = 0.01  # the least gain in log-likelihood, for each point and each channel past the first


def adapt_model(
    model: SpatialModel,
    mixture: Recording,
    everywhere: bool,
    on_progress: OnProgress = ignore_progress,
) -> tuple[Piecewise, list[Stretch]]:
    """The model, renewed wherever the recording has changed, or `everywhere`."""
    wanted = round(mixture.length / mixture.sample_rate / STRETCH_SECONDS)
    count = max(1, min(wanted, KEPT_BYTES // hermitian.pack(model.angular).nbytes))
    threshold = MOVED * (len(model.whitening.forward) - 1)
    pieces: list[Separator] = []
    stretches, latest = list[Stretch](), model.angular
    with worker_threads():
        for span in cut([range(mixture.length)], -(-mixture.length // count)):
            longest = MOST_FRAMES * model.stft.hop
            middle = span[max(0, len(span) - longest) // 2 :][:longest]
            spectra = spectra_of(mixture, middle, model.stft, slice(model.whitening.bins))
            if everywhere or _held_out_gain(model, spectra) > threshold:
                before = (1 - HOME_PULL) * latest + HOME_PULL * model.angular
                latest = _renewed(model.whitening.apply(spectra), before)
                pieces.append(_Renewed(model, hermitian.pack(latest)))
                stretches.append(Stretch(span, glides=True))
            elif not pieces or pieces[-1] is not model:
                latest = model.angular
                pieces.append(model)
                stretches.append(Stretch(span))
            on_progress("Following the movement", span.stop, mixture.length)
    return Piecewise(pieces, [stretch.span.start for stretch in stretches]), stretches


@dataclass(frozen=True)
class _Renewed:
    """A `Separator`: the still model with other covariances, which are packed to save memory."""

    still: SpatialModel
    packed: np.ndarray

    def separate(self, mixture: Recording, places: Sequence[Place]) -> Recording:
        # The treble's covariances are out of date, so the lead band speaks for it.
        new, treble = hermitian.unpack(self.packed), self.still.treble[..., :0]
        return replace(self.still, covariances=new, angular=new, treble=treble).separate(
            mixture, places
        )


def _held_out_gain(model: SpatialModel, spectra: np.ndarray) -> float:
    """How much likelier each half of the frames is under covariances learnt from the other."""
    spectra = model.whitening.apply(spectra, TEST_BIN_STEP)
    covariances = model.angular[..., ::TEST_BIN_STEP]
    is_odd = np.arange(spectra.shape[1]) // TEST_RUN % 2 == 1
    if not is_odd.any():
        return 0
    halves = [np.ascontiguousarray(spectra[:, frames]) for frames in (~is_odd, is_odd)]
    mixtures = [with_priors(half, covariances) for half in halves]
    steps = [expect(*pair, scatter=True) for pair in zip(halves, mixtures, strict=True)]
    gain = 0.0
    for half, mixture, own, other in zip(halves, mixtures, steps, steps[::-1], strict=True):
        learnt = hermitian.normalised(other.scatter + TEST_MEMORY * covariances)
        cost = expect(half, AngularMixture(learnt, mixture.priors)).cost
        gain += (own.cost - cost) * half.shape[1]
    return gain / spectra.shape[1]


def _renewed(spectra: np.ndarray, before: np.ndarray) -> np.ndarray:
    """EM, with the covariances from before as a prior for the sources that say little."""
    before = before / hermitian.size_of(before)
    model = with_priors(spectra, hermitian.normalised(before, BROADENING))
    for _ in range(ITERATIONS):
        step = expect(spectra, model, scatter=True)
        priors = shared_priors(step.posteriors)
        frames_led = (priors.mean(axis=2) > 0.5).sum(axis=1)
        memory = MEMORY * np.exp(-frames_led / FORGETTING)[:, None, None, None]
        model = AngularMixture(hermitian.normalised(step.scatter + memory * before), priors)
    return model.covariances
