"""Renewing a spatial model stretch by stretch, for talkers who lean, turn or walk.

A stretch has less to learn from than the excerpt had, so renewing costs a little where nothing has
moved. Half of each stretch is therefore put to the test on the other half first.
"""

from dataclasses import replace

import numpy as np

from bsscli.dsp.spans import find_runs
from bsscli.kernels.threads import worker_threads
from bsscli.methods.spatial import hermitian
from bsscli.methods.spatial.angular_mixture import AngularMixture, expect
from bsscli.progress import OnProgress, ignore_progress
from bsscli.recipe.crowd.inference import shared_priors, with_priors
from bsscli.recipe.crowd.separator import SpatialModel
from bsscli.recording import Recording, read_padded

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
TEST_MEMORY = 12
MOVED = 0.01  # the least gain in log-likelihood, for each point and each channel past the first


def follow(
    model: SpatialModel,
    mixture: Recording,
    *,
    everywhere: bool,
    on_progress: OnProgress = ignore_progress,
) -> SpatialModel:
    """The model, renewed wherever the recording has changed, or `everywhere`."""
    frames = model.stft.frames(mixture.length)
    wanted = round(mixture.length / mixture.sample_rate / STRETCH_SECONDS)
    count = max(1, min(wanted, KEPT_BYTES // hermitian.pack(model.angular).nbytes))
    size = -(-frames // count)
    threshold = MOVED * (len(model.whitening.forward) - 1)
    renewed, latest = {}, model.angular
    with worker_threads():
        for number, first in enumerate(range(0, frames, size)):
            spectra = _read(model, mixture, range(first, min(first + size, frames)))
            if everywhere or _held_out_gain(model, spectra) > threshold:
                before = (1 - HOME_PULL) * latest + HOME_PULL * model.angular
                latest = _renewed(model.whitening.apply(spectra), before)
                renewed[number] = hermitian.pack(latest)
            else:
                latest = model.angular
            on_progress("following movement", min(first + size, frames), frames)
    return replace(model, renewed=renewed, stretch_frames=size)


def renewed_spans(model: SpatialModel, length: int) -> list[range]:
    """The runs of samples for which the model was renewed."""
    size = model.stretch_frames * model.stft.hop
    runs = find_runs(np.isin(np.arange(-(-length // size)), list(model.renewed)))
    return [range(run.start * size, min(run.stop * size, length)) for run in runs]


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


def _read(model: SpatialModel, mixture: Recording, frames: range) -> np.ndarray:
    """The spectra of these frames, or of the middle ones if they are too many."""
    frames = frames[max(0, len(frames) - MOST_FRAMES) // 2 :][:MOST_FRAMES]
    stft = model.stft
    samples = read_padded(mixture, frames.start * stft.hop - stft.lead, frames.stop * stft.hop)
    return stft.analyse_inside(samples)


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
