"""Applying the spatial model: a Wiener filter that is worked out anew for each frame and bin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bsscli.dsp.covariance import Whitening
from bsscli.dsp.processors import Place, Processed
from bsscli.dsp.stft import Stft
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.threads import worker_threads
from bsscli.methods.spatial import full_rank
from bsscli.methods.spatial.angular_mixture import AngularMixture, expect
from bsscli.pipeline.estimate.underdetermined.inference import (
    blurred,
    treble_of,
    treble_priors,
    with_powers,
    with_priors,
)
from bsscli.recording import Recording


@dataclass(frozen=True)
class SpatialModel:
    """A `Separator`. Covariances are (source, component, component, bin)."""

    stft: Stft
    whitening: Whitening
    covariances: np.ndarray  # of the whitened lead band, in the full-rank model
    angular: np.ndarray  # the same in the mixture, where each also covers the points it shares
    treble: np.ndarray  # of up to an octave above it. Higher up, the priors alone decide
    rounds: int = 0  # of updates that share each point's power among the sources

    def separate(self, mixture: Recording, places: Sequence[Place]) -> Recording:
        stft, process = self.stft, partial(self._process, places)
        context = stft.window + (self.rounds + 1) * stft.hop  # each blur reaches a frame further
        return Processed(mixture, process, context=context, hop=stft.hop, outputs=len(places))

    def _process(self, places: Sequence[Place], block: np.ndarray, start: int) -> np.ndarray:
        sources, microphones = np.transpose(places)
        samples = np.empty((len(block), len(places)), order="F")
        with worker_threads():
            posterior = _Posterior(self, self.stft.analyse(block))
            for microphone in np.unique(microphones):
                heard = self.stft.synthesise(posterior.heard_at(microphone), len(block))
                samples[:, microphones == microphone] = heard[:, sources[microphones == microphone]]
        return samples


class _Posterior:
    """What a model makes of some frames of the mixture, (channel, frame, bin)."""

    def __init__(self, model: SpatialModel, spectra: np.ndarray) -> None:
        self._model, self._spectra = model, spectra
        lead = model.whitening.apply(spectra)
        mixture = with_priors(lead, model.angular)
        fitted = with_powers(lead, replace(mixture, covariances=model.covariances))
        for _ in range(model.rounds):
            fitted = blurred(full_rank.update_powers(lead, fitted))
        self._powers, self._solved = fitted.powers, full_rank.solve(lead, fitted)

        priors = treble_priors(mixture.priors)
        self._shares = np.empty((len(model.covariances), *spectra.shape[1:]), np.float32)
        lead_shares, above = np.split(self._shares, [lead.shape[2]], axis=2)
        np.divide(fitted.powers, fitted.powers.sum(axis=0), out=lead_shares)
        above[:] = priors
        if bins := model.treble.shape[-1]:
            treble = treble_of(spectra, lead.shape[2], bins)
            above[..., :bins] = expect(treble, AngularMixture(model.treble, priors)).posteriors

    def heard_at(self, microphone: int) -> np.ndarray:
        """(source, frame, bin). What the filter leaves over is shared out, so that they add up."""
        whitening = self._model.whitening
        rows = np.einsum("cf,ncdf->ndf", whitening.back[microphone], self._model.covariances)
        filtered = filter_spectra(rows, self._solved)
        filtered *= self._powers
        left_over = self._spectra[microphone].copy()
        left_over[:, : whitening.bins] -= filtered.sum(axis=0)
        heard = self._shares * left_over
        heard[..., : whitening.bins] += filtered
        return heard
