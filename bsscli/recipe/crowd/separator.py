"""Applying the spatial model: a Wiener filter that is worked out anew for each frame and bin."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bsscli.dsp.processors import Place
from bsscli.dsp.stft import Stft
from bsscli.kernels.filtering import filter_spectra
from bsscli.kernels.threads import worker_threads
from bsscli.methods.spatial import full_rank
from bsscli.methods.spatial.angular_mixture import AngularMixture, expect
from bsscli.methods.spatial.hermitian import unpack
from bsscli.recipe.crowd.inference import (
    Whitening,
    blurred,
    treble_of,
    treble_priors,
    with_powers,
    with_priors,
)

POWER_ROUNDS = 2  # on two channels. On more, where each costs several times as much, one fewer


@dataclass(frozen=True)
class SpatialModel:
    """A `Separator`. Covariances are (source, component, component, bin)."""

    stft: Stft
    whitening: Whitening
    covariances: np.ndarray  # of the whitened lead band, in the full-rank model
    angular: np.ndarray  # the same in the mixture, where each also covers the points it shares
    treble: np.ndarray  # of up to an octave above it. Higher up, the priors alone decide
    # Where things have moved: for a stretch's number, packed covariances to use instead.
    renewed: Mapping[int, np.ndarray] = field(default_factory=dict)
    stretch_frames: int = 1

    @property
    def sources(self) -> int:
        return len(self.covariances)

    def heard_at(self, places: Sequence[Place]) -> "WienerFiltering":
        return WienerFiltering(self, places)

    def parts(self, first: int, frames: int) -> Iterator[tuple[slice, "SpatialModel"]]:
        """The frames from the recording's `first`, in runs that each have one still model."""
        numbers = (first + np.arange(frames)) // self.stretch_frames
        numbers[~np.isin(numbers, list(self.renewed))] = -1
        starts = np.flatnonzero(np.diff(numbers, prepend=-2))
        for start, stop in zip(starts, [*starts[1:], frames], strict=True):
            model = self
            if (packed := self.renewed.get(numbers[start])) is not None:
                # The treble's covariances are out of date, so the lead band speaks for it.
                model = replace(self, treble=self.treble[..., :0])
                model = replace(model, covariances=unpack(packed), angular=unpack(packed))
            yield slice(start, stop), model


class Estimate:
    """What a still model makes of some frames of the mixture, (channel, frame, bin)."""

    def __init__(self, model: SpatialModel, spectra: np.ndarray) -> None:
        self._model, self._spectra = model, spectra
        lead = model.whitening.apply(spectra)
        mixture = with_priors(lead, model.angular)
        fitted = with_powers(lead, replace(mixture, covariances=model.covariances))
        for _ in range(POWER_ROUNDS - (len(lead) > 2)):
            fitted = blurred(full_rank.update_powers(lead, fitted))
        self._powers, self._solved = fitted.powers, full_rank.solve(lead, fitted)

        priors = treble_priors(mixture.priors)
        self._shares = np.empty((model.sources, *spectra.shape[1:]), np.float32)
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


@dataclass(frozen=True)
class WienerFiltering:
    """The `Processor` that gives a spatial model's sources at some places."""

    model: SpatialModel
    places: Sequence[Place]

    @property
    def outputs(self) -> int:
        return len(self.places)

    @property
    def hop(self) -> int:
        return self.model.stft.hop

    @property
    def context(self) -> int:
        """Each blur of the powers reaches a frame further."""
        return self.model.stft.window + (POWER_ROUNDS + 1) * self.hop

    def process(self, block: np.ndarray, start: int) -> np.ndarray:
        stft, (sources, microphones) = self.model.stft, np.transpose(self.places)
        samples = np.empty((len(block), self.outputs), order="F")
        with worker_threads():
            spectra = stft.analyse(block)
            parts = self.model.parts(start // self.hop, spectra.shape[1])
            estimates = [Estimate(model, spectra[:, frames]) for frames, model in parts]
            for microphone in np.unique(microphones):
                heard = np.concatenate([each.heard_at(microphone) for each in estimates], axis=1)
                here = microphones == microphone
                samples[:, here] = stft.synthesise(heard, len(block))[:, sources[here]]
        return samples
