import numpy as np
import pytest
from separating import assert_close, scene, sdr, separate


def noisy(sources, microphones):
    made = scene(sources, microphones, seconds=6)
    hiss = 0.02 * np.random.default_rng(0).standard_normal(made.mixture.shape)
    return made.mixture + hiss, made.references


@pytest.mark.parametrize(("sources", "microphones"), [(1, 2), (2, 2)])
def test_denoised_stems_are_nearer_to_the_sources(sources, microphones):
    mixture, references = noisy(sources, microphones)
    plain, denoised = (
        separate(mixture, sources=sources, denoise=on, strength=0) for on in (False, True)
    )
    assert sdr(denoised.sources, references) > sdr(plain.sources, references) + 1
    assert (plain.settings["denoise"], denoised.settings["denoise"]) == (False, True)


def test_cleaned_images_hold_the_cleaned_stems():
    mixture = scene(2, seconds=6, t60=0.8).mixture
    options = {"denoise": True, "dereverb": True, "ref_mic": 1}
    images = separate(mixture, images=True, **options).images
    assert_close(images[:, :, 1], separate(mixture, **options).sources)


def test_dereverb_changes_nothing_in_a_dry_room():
    mixture = scene(2, t60=0.05).mixture
    assert_close(separate(mixture, dereverb=True).sources, separate(mixture).sources, 1e-3)
