import numpy as np
from engines import mismatch_db

from bsscli.dsp.stft import Stft
from bsscli.kernels.filtering import filter_spectra
from bsscli.recipe.bands import find_bands
from bsscli.recipe.warm_start import regrid


def filtered(rows, stft, signal):
    return stft.synthesise(filter_spectra(rows, stft.analyse(signal)), len(signal))


def test_regridded_rows_do_what_the_rows_did():
    rng = np.random.default_rng(0)
    old, new = Stft(256, 64, 256), Stft(4000, 1000, 4000)
    rows = np.fft.rfft(rng.normal(size=(2, 2, 256)))  # as long as a filter can be
    signal = rng.normal(size=(20000, 2))
    before, after = filtered(rows, old, signal), filtered(regrid(rows, old, new), new, signal)
    assert mismatch_db(after, before) < -15


def band_limited(low, high, rate=48000):
    rng, hertz = np.random.default_rng(0), np.arange(1001) * rate / 2000
    return (rng.normal(size=(2, 20, 1001)) * ((hertz >= low) & (hertz <= high))).astype("c8")


def test_empty_bands_are_left_out():
    bands = find_bands(band_limited(0, 12000), 48000)
    assert round(bands.occupied * 24) == 12


def test_the_lead_band_grows_to_where_the_sound_is():
    assert (
        round(find_bands(band_limited(0, 7000) + 0.01 * band_limited(0, 24000), 48000).lead * 24)
        == 8
    )
    assert round(find_bands(band_limited(10000, 20000), 48000).lead * 24) == 19
