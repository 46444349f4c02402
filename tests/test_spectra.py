"""The research API: methods on the caller's own spectra, and the caller's own models."""

import doctest
from pathlib import Path

import numpy as np
import pytest
import soundfile
from engines import mismatch_db
from scipy.ndimage import uniform_filter1d
from scipy.signal import stft
from separating import RATE, scene, sdr
from ssspy.bss.iva import AuxGaussIVA, AuxIVA, AuxLaplaceIVA

import bsscli
from bsscli import InputError, OptionError

ROOT = Path(__file__).parents[1]
SAMPLE = ROOT / "sample_audio/two_talkers"


def spectra_of(sources=2, microphones=None):
    """With enough noise that no floor, ours or a peer's, comes into play."""
    mixture = scene(sources, microphones, seconds=1.5, rate=8000, t60=0.02).mixture
    mixture = mixture + 0.2 * mixture.std() * np.random.default_rng(1).normal(size=mixture.shape)
    return 100 * stft(mixture.T, nperseg=128)[2]


def random_start(spectra):
    channels, bins, _ = spectra.shape
    noise = np.random.default_rng(2).normal(size=(bins, channels, channels, 2)) @ [1, 1j]
    return np.eye(channels) + 0.3 * noise


class Bands(bsscli.SourceModel):
    """Neighbouring bins share a variance, and so, more weakly, do all bins."""

    def update(self, power):
        near = uniform_filter1d(power, self.params["width"], axis=1, output=float).clip(0)
        return near + power.mean(axis=1, keepdims=True)


def test_a_model_from_outside_the_package_separates_the_sample():
    mixture, rate = soundfile.read(SAMPLE / "mix.wav")
    references = np.stack([soundfile.read(path)[0] for path in SAMPLE.glob("refs/*.wav")], axis=1)
    # Under `paper` the model does all the work.
    how = {"preset": "paper", "window": "256ms", "iterations": 30}
    result = bsscli.separate(mixture, rate, algo=Bands, params={"width": 99}, **how)
    assert sdr(result.sources, references) > 8
    assert (result.settings["algo"], result.settings["params"]) == ("Bands", {"width": 99})


def test_a_users_model_also_runs_inside_the_default_recipe():
    result = bsscli.separate(scene().mixture, RATE, algo=Bands, params={"width": 99})
    assert [stage["algo"] for stage in result.stages][:2] == ["auxiva", "Bands"]
    assert sdr(result.sources, scene().references) > 10


@pytest.mark.parametrize("sources", [2, 3])
@pytest.mark.parametrize("is_started", [False, True])
@pytest.mark.parametrize(("contrast", "peer"), [("laplace", AuxLaplaceIVA), ("gauss", AuxGaussIVA)])
def test_agrees_with_ssspy_from_the_same_start(contrast, peer, is_started, sources):
    spectra = spectra_of(sources) * np.array([1, 5, 0.2])[:sources, None, None]
    initial = random_start(spectra) if is_started else None
    theirs = peer()(spectra, n_iter=10, **({"demix_filter": initial.copy()} if is_started else {}))
    how = {"params": {"contrast": contrast}, "iterations": 10, "initial": initial}
    assert mismatch_db(bsscli.separate_spectra(spectra, "auxiva", **how).sources, theirs) < -40


def test_a_users_contrast_agrees_with_the_same_one_in_ssspy():
    class Peaky(bsscli.SourceModel):  # G(r) = r^0.5
        def update(self, power):
            return power.sum(axis=1, keepdims=True) ** 0.75

    peer = AuxIVA(
        contrast_fn=lambda y: np.linalg.norm(y, axis=1) ** 0.5, d_contrast_fn=lambda r: 0.5 / r**0.5
    )
    ours = bsscli.separate_spectra(spectra_of(), Peaky, iterations=10)
    assert mismatch_db(ours.sources, peer(spectra_of(), n_iter=10)) < -40


@pytest.mark.parametrize("gain", [1e-100, 1, 1e100])
def test_the_demixing_gives_the_sources_and_they_add_up_to_the_reference(gain):
    spectra = gain * spectra_of(3)
    result = bsscli.separate_spectra(spectra, iterations=3, ref_mic=2)
    applied = np.einsum("fnm,mft->nft", result.demixing, spectra)
    assert mismatch_db(result.sources / gain, applied / gain) < -200
    assert mismatch_db(result.sources.sum(axis=0) / gain, spectra[2] / gain) < -100


def test_the_callback_sees_each_iteration_and_a_run_can_go_on_from_one():
    seen, spectra = [], spectra_of()
    result = bsscli.separate_spectra(spectra, "auxiva", iterations=6, callback=seen.append)
    assert [step.costs for step in seen] == [result.costs[:n] for n in range(1, 7)]
    shorter = bsscli.separate_spectra(spectra, "auxiva", iterations=2)
    np.testing.assert_array_equal(seen[1].sources, shorter.sources)
    resumed = bsscli.separate_spectra(spectra, "auxiva", iterations=1, initial=result.demixing)
    cold = bsscli.separate_spectra(spectra, "auxiva", iterations=1)
    assert mismatch_db(resumed.sources, result.sources) < mismatch_db(cold.sources, result.sources)


def test_spare_channels_serve_fewer_sources():
    result = bsscli.separate_spectra(spectra_of(2, 4), "auxiva", iterations=2, sources=2)
    assert (result.demixing.shape, len(result.sources)) == ((65, 2, 4), 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.T, "pass spectra.T"),
        (lambda x: x[0], r"shape \(channel, bin, frame\)"),
        (lambda x: x[:1], "2 to 32 channels"),
        (lambda x: x[..., :2], "2 frames"),
        (lambda x: x * [[[1]], [[0]]], "channel 1 of spectra is silent"),
        (lambda x: np.where(np.arange(x.shape[2]) == 7, np.nan, x), r"NaN.*\(0, 0, 7\)"),
        (lambda x: "mix.wav", "an array of numbers"),
    ],
)
def test_bad_spectra_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        bsscli.separate_spectra(change(spectra_of()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": np.ones((65, 2, 2))}, "singular in bin 0"),
        ({"initial": np.ones((2, 2, 65))}, r"\(65, 2, 2\), not \(2, 2, 65\)"),
        ({"sources": 3}, "sources=3 needs as many channels"),
        ({"ref_mic": 2}, "ref_mic=2 is not among"),
        ({"callback": 1}, "callback must be a function"),
        ({"algo": dict}, "a subclass of bsscli.SourceModel"),
        ({"algo": Bands({}, (1, 1), 0)}, "the class itself"),
        ({"algo": type("Idle", (bsscli.SourceModel,), {})}, "Idle must define update"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(bsscli.BsscliError, match=message):
        bsscli.separate_spectra(spectra_of(), **options)


@pytest.mark.parametrize(
    ("variance", "message"),
    [
        (lambda power: power.T, r"shape \(frame, bin\)"),
        (lambda power: None, r"shape \(frame, bin\)"),
        (lambda power: -power, "not negative"),
        (lambda power: power * np.nan, "finite"),
        (lambda power: power * 1j, "real"),
        (lambda power: power * 0, "zero everywhere"),
    ],
)
def test_a_wrong_variance_is_refused_by_the_models_name(variance, message):
    model = type("Mine", (bsscli.SourceModel,), {"update": staticmethod(variance)})
    with pytest.raises(OptionError, match=f"Mine.update .*{message}"):
        bsscli.separate_spectra(spectra_of(), model)


@pytest.mark.parametrize(
    "options",
    [{"sources": 0}, {"channels": [1]}, {"ref_mic": -1}, {"channels": [0, 1], "ref_mic": 2}],
)
def test_errors_from_python_name_pythons_arguments(options):
    with pytest.raises(OptionError, match=rf"^{list(options)[-1]}=") as error:
        bsscli.separate(scene().mixture, RATE, **options)
    assert "--" not in str(error.value)


PUBLIC = [getattr(bsscli, name) for name in bsscli.__all__]


@pytest.mark.parametrize(
    "public", [bsscli.SourceModel, *(p for p in PUBLIC if not isinstance(p, type))]
)
def test_the_example_in_each_public_docstring_runs(public, monkeypatch):
    monkeypatch.chdir(ROOT)
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed
