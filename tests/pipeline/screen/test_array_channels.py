from dataclasses import dataclass

import numpy as np
import pytest
from scenes import babble
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, istft, sosfilt, stft
from separating import RATE, delay, examine, rounded, scene
from takes import separate as separate_files
from takes import write_take

from bsscli import InputError
from bsscli.audio.metadata import Metadata
from bsscli.pipeline.screen.mixes import find_processed
from bsscli.recording import ArrayRecording


def room(microphones=2, seed=0):
    return scene(2, microphones, seconds=8, spacing=0.05, t60=0.2, seed=seed).mixture


def compressed(signals):
    power = uniform_filter1d(signals.reshape(len(signals), -1)[:, 0] ** 2, RATE // 8)
    return (signals.T * (power + 1e-4) ** -0.3).T / 10


def denoised(signal):
    spectra = stft(signal, nperseg=256)[2]
    power = abs(spectra) ** 2
    spectra *= power / (power + np.quantile(power, 0.7, axis=1, keepdims=True))
    return istft(spectra, nperseg=256)[1][: len(signal)]


def bass(signal):
    return rounded(sosfilt(butter(4, 250, fs=RATE, output="sos"), signal), 16)


def hiss(signal):
    return np.random.default_rng(1).normal(0, 0.15, len(signal))


DERIVED = {
    "plain mix": (lambda x: x.mean(axis=1), "is a mix"),
    "compressed mix": (lambda x: compressed(x.mean(axis=1)), "is a processed"),
    "compressed stereo mix": (lambda x: compressed(x[:, :2] @ [[3, 1], [1, 3]]), "is a processed"),
    "late, denoised mix": (lambda x: delay(denoised(x.mean(axis=1)), 300), "is a processed"),
    "twin with automatic gain": (lambda x: compressed(x[:, 1]), "is a processed"),
    "clipped twin": (lambda x: (10 * x[:, 0]).clip(-1, 1), "is a clipped"),
    "lightly clipped twin": (lambda x: (4 * x[:, 1]).clip(-1, 1), "is a clipped"),
    "saturated mix": (lambda x: np.tanh(8 * x.mean(axis=1)), "is a clipped"),
    "subwoofer": (lambda x: bass(x.sum(axis=1)), "is a band-limited"),
    "another room": (lambda x: room(seed=5)[:, 0], "shares no sound"),
    "noise": (hiss, "shares no sound"),
    "noisy microphone": (lambda x: x[:, 0] + hiss(x), "is drowned"),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("spacing", [0.03, 0.06])
def test_the_middle_microphone_of_an_array_with_no_echo_is_no_mix(spacing, seed):
    rng = np.random.default_rng(seed)
    spectra = np.fft.rfft([babble(rng, 6 * RATE, RATE) for _ in range(3)])
    delays = np.outer([-0.9, 0.1, 0.7], [-1, 0, 1]) * spacing / 343  # (source, microphone)
    turns = np.exp(-2j * np.pi * delays[..., None] * np.fft.rfftfreq(6 * RATE, 1 / RATE))
    mixture = np.fft.irfft((spectra[:, None] * turns).sum(axis=0)).T
    assert find_processed(mixture / mixture.std(), RATE) == []


@pytest.mark.parametrize("kind", DERIVED)
@pytest.mark.parametrize("microphones", [2, 3])
def test_a_derived_channel_is_left_out_and_is_not_the_reference(kind, microphones):
    make, fault = DERIVED[kind]
    mixture = np.column_stack([make(room(microphones)), room(microphones)])
    first = mixture.shape[1] - microphones
    found = examine(mixture)
    assert found.roles.used == list(range(first, mixture.shape[1]))
    [notice] = found.notices
    assert fault in notice
    assert f"channel {first} is the reference microphone" in notice


@pytest.mark.parametrize(
    "mixture",
    [
        lambda: scene(2, 5, t60=0, spacing=0.02).mixture,
        lambda: scene(3).references @ [[1, 0.6, 0.3], [0.5, 1, 0.6], [0.2, 0.7, 1]],
        lambda: room(3) * np.linspace([1, 1, 1], [1, 2, 1], 8 * RATE),
    ],
    ids=["no echo", "panned", "one gain rises"],
)
def test_microphones_that_predict_each_other_well_all_stay(mixture):
    assert examine(mixture()).roles.left_out == {}


def test_microphones_are_lined_up_although_the_first_channel_is_a_stranger():
    mixture = np.column_stack([room(seed=5)[:, 0], room()[:, 0], delay(room()[:, 1], 8000)])
    assert examine(mixture).offsets == pytest.approx({1: 0, 2: 8000}, abs=8)


@pytest.mark.parametrize("takes", [2, 3])
def test_channels_that_share_no_sound_are_all_kept_with_a_notice(takes):
    found = examine(np.column_stack([room(seed=seed)[:, 0] for seed in (0, 5, 6)[:takes]]))
    assert found.roles.used == list(range(takes))
    assert "No two channels share any sound" in found.notices[0]


def test_a_stack_of_takes_of_one_length_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = [write_take(f"{seed}.wav", room(seed=seed)[:, 0], rate=RATE) for seed in (0, 5)]
    result = separate_files(*files, "--stack")
    assert result.exit_code == 1
    assert "no two of these files share any sound" in result.stderr


def test_two_takes_side_by_side_are_refused():
    with pytest.raises(InputError, match="channels 0 and 1 share no sound with channels 2 and 3"):
        examine(np.hstack([room(), room(seed=5)]))


@dataclass(frozen=True)
class Labelled(ArrayRecording):
    metadata: Metadata


@pytest.mark.parametrize(
    ("names", "used"),
    [
        (("MixL", "Boom", "Lav"), [1, 2]),
        (("Boom", "L/R Mix", "Lav"), [0, 2]),
        (("Mixalis", "Master Yoda", "Lav"), [0, 1, 2]),
        (("Mix L", "Mix R", "Lav"), [0, 1, 2]),  # too few would remain
    ],
)
def test_a_track_name_gives_a_mix_away(names, used):
    recording = Labelled(room(3), RATE, Metadata(track_names=names))
    assert examine(recording).roles.used == used


def test_the_subwoofers_channel_is_left_out_only_if_it_is_band_limited():
    metadata = Metadata(channel_mask=0xF)
    mixture = room(4).copy()
    assert examine(Labelled(mixture, RATE, metadata)).roles.left_out == {}
    mixture[:, 3] = bass(mixture[:, 3])
    assert examine(Labelled(mixture, RATE, metadata)).roles.used == [0, 1, 2]
