"""The samples that ship with the project are what their README says."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

SAMPLES = Path(__file__).parents[2] / "sample_audio"


@pytest.mark.parametrize(("name", "talkers"), [("two_talkers", 2), ("three_talkers", 3)])
def test_a_sample_is_its_references_plus_faint_noise(name, talkers):
    mixture, rate = soundfile.read(SAMPLES / name / "mix.wav")
    references = [soundfile.read(path)[0] for path in (SAMPLES / name / "refs").iterdir()]
    assert (rate, mixture.shape, len(references)) == (16000, (8 * rate, talkers), talkers)
    noise = mixture[:, 0] - sum(references)
    assert 20 * np.log10(mixture.std() / noise.std()) == pytest.approx(50, abs=1)


@pytest.mark.parametrize("name", ["host.wav", "guest.wav"])
def test_each_podcast_track_is_its_talker_plus_clear_bleed(name):
    track, own = (soundfile.read(SAMPLES / "podcast" / part / name)[0] for part in ("", "refs"))
    assert 6 < 20 * np.log10(own.std() / (track - own).std()) < 15
