import io

import numpy as np
import pytest
import soundfile as sf
from scenes import SPEED_OF_SOUND
from scipy.signal import butter, resample_poly, sosfilt
from separating import RATE, delay, examine, rounded, scene, separate

from bsscli import InputError


def coded(samples, format):
    file = io.BytesIO()
    sf.write(file, resample_poly(samples, 3, 1), 3 * RATE, format=format, compression_level=0.3)
    file.seek(0)
    return resample_poly(sf.read(file)[0], 1, 3)


def dithered(samples):
    noise = np.random.default_rng(0).triangular(-1, 0, 1, samples.shape)
    return rounded(samples + noise / 128, 8)


STORAGES = {
    "float": lambda samples: samples,
    "16 bits": lambda samples: rounded(samples, 16),
    "8 bits": lambda samples: rounded(samples, 8),
    "8 bits, dithered": dithered,
    "Vorbis": lambda samples: coded(samples, "OGG"),
    "MP3": lambda samples: coded(samples, "MP3"),
}


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("gain", [1, 0.37, -0.8])
def test_copies_and_multiples_are_refused(gain, storage):
    mixture = STORAGES[storage](scene().mixture[:, :1] * [1, gain])
    with pytest.raises(InputError, match=r"multiple of channel 0\. .* different microphones"):
        examine(mixture)


@pytest.mark.parametrize("storage", ["float", "16 bits", "8 bits"])
@pytest.mark.parametrize("lag", [1, -7, 30, 400, -9000])
def test_delayed_copies_are_refused(lag, storage):
    signal = scene().mixture[:, 0]
    mixture = STORAGES[storage](np.stack([signal, -0.7 * delay(signal, lag)], axis=1))
    with pytest.raises(InputError, match="channel 1 is a delayed copy of channel 0"):
        examine(mixture)


def test_a_faint_rounded_multiple_is_refused():
    with pytest.raises(InputError, match="different microphones"):
        examine(rounded(scene().mixture[:, :1] * [1, 0.002], 16))


@pytest.mark.parametrize("level", [0, 0.25])
def test_no_sound_at_all_is_refused(level):
    with pytest.raises(InputError, match=r"silent.* two or more different microphones"):
        separate(np.full((4 * RATE, 2), level))


@pytest.mark.parametrize("storage", ["float", "16 bits", "MP3"])
def test_bass_on_microphones_a_centimetre_apart_is_no_copy(storage):
    dry = scene().references
    dry = sosfilt(butter(1, 80, fs=RATE, output="sos"), dry, axis=0) * 5
    lags = np.array([0.5, -0.4]) * 0.01 / SPEED_OF_SOUND
    shifts = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(len(dry), 1 / RATE), lags))
    second = np.fft.irfft(np.fft.rfft(dry, axis=0) * shifts, axis=0).sum(axis=1)
    mixture = np.stack([dry.sum(axis=1), second], axis=1)
    assert np.corrcoef(mixture.T)[0, 1] > 0.998
    assert examine(STORAGES[storage](mixture)).roles.left_out == {}


@pytest.mark.parametrize("storage", ["float", "8 bits", "MP3"])
def test_sources_panned_nearly_alike_are_no_copy(storage):
    mixture = scene().references @ [[1, 0.9], [0.9, 1]]
    assert examine(STORAGES[storage](mixture)).roles.left_out == {}


def test_a_second_source_that_is_faint_or_brief_is_no_copy():
    faint = scene(t60=0, spacing=0.02).images.swapaxes(1, 2) @ [1, 0.03]
    assert examine(faint).roles.left_out == {}
    sources = scene(seconds=12).references.copy()
    sources[:, 1] *= 0.3 * (abs(np.arange(len(sources)) / RATE - 6) < 0.4)
    assert examine(sources @ [[1, 0.6], [0.6, 1]]).roles.left_out == {}
